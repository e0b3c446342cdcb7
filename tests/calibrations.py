"""One rig, written in every calibration format."""

import gzip
import io
import json
import struct
import textwrap
import zlib

import cv2
import numpy as np
from scenes import images_of

from lestereo_gpu import read_calibration
from lestereo_gpu.stages.geometry import Rig, apply_calibration

FOCAL, BASELINE, CX, CY = 400.0, 0.12, 81.5, 58.25
SIZE = 160, 120

K = np.array([[FOCAL, 0, CX], [0, FOCAL, CY], [0, 0, 1]])
P1 = np.hstack([K, np.zeros((3, 1))])
P2 = np.hstack([K, [[-FOCAL * BASELINE], [0], [0]]])
Q = np.array([[1, 0, 0, -CX], [0, 1, 0, -CY], [0, 0, 0, FOCAL], [0, 0, 1 / BASELINE, 0]])
LENSES = {"M1": K, "D1": np.zeros((1, 5)), "M2": K, "D2": np.zeros((1, 5))}
POSE = {"R": np.eye(3), "T": np.array([[-1000 * BASELINE], [0], [0]])}

MIDDLEBURY = f"""cam0=[{FOCAL} 0 {CX}; 0 {FOCAL} {CY}; 0 0 1]
cam1=[{FOCAL} 0 {CX}; 0 {FOCAL} {CY}; 0 0 1]
doffs=0
baseline={1000 * BASELINE}
width=160
height=120
ndisp=20
"""


def opencv(suffix, entries, flags=0):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY | flags)
    for name, value in entries.items():
        storage.write(name, value)
    return storage.releaseAndGetString()


def ros(projection):
    matrices = {
        "camera_matrix": K,
        "distortion_coefficients": np.zeros((1, 5)),
        "rectification_matrix": np.eye(3),
        "projection_matrix": projection,
    }
    return "image_width: 160\nimage_height: 120\ndistortion_model: plumb_bob\n" + "".join(
        f"{name}:\n  rows: {len(m)}\n  cols: {m.shape[1]}\n  data: {m.ravel().tolist()}\n"
        for name, m in matrices.items()
    )


def kitti(**matrices):
    return "".join(
        f"{name}: {' '.join(f'{v:e}' for v in np.ravel(m))}\n" for name, m in matrices.items()
    )


def message(projection, case=str.upper):
    """camera_info as `rostopic echo` prints it."""
    matrices = {"d": np.zeros(5), "k": K, "r": np.eye(3), "p": projection}
    lines = [f"{case(name)}: {m.ravel().tolist()}" for name, m in matrices.items()]
    return "\n".join(["height: 120", "width: 160", *lines, "roi:", "  height: 0", "---", ""])


def ost(side, projection):
    matrices = {"camera matrix": K, "distortion": np.zeros((1, 5)), "rectification": np.eye(3)}
    return (
        f"# oST version 5.0\n[image]\nwidth\n160\nheight\n120\n[narrow_stereo/{side}]\n"
        + "".join(
            f"{name}\n{rows(matrix)}\n"
            for name, matrix in (matrices | {"projection": projection}).items()
        )
    )


def rows(matrix):
    return "\n".join(" ".join(map(str, row)) for row in matrix)


def moved(x):
    """A camera's place on a body that is turned against it."""
    body = np.eye(4)
    body[:3, :3], body[:3, 3] = cv2.Rodrigues(np.array([0.3, -1.0, 0.5]))[0], (1, 2, 3)
    return body @ (np.eye(4) + x * np.eye(4, k=3))


def kalibr_camera(indent, lens="distortion_coeffs", **poses):
    entries = {"intrinsics": [FOCAL, FOCAL, CX, CY], lens: [0, 0, 0, 0], "resolution": [*SIZE]}
    entries |= {"distortion_model": "radtan"} | {k: pose.tolist() for k, pose in poses.items()}
    return "".join(f"{indent}{name}: {value}\n" for name, value in entries.items())


def kalibr(name, left, right):
    return (
        f"cam0:\n{kalibr_camera('  ', **{name: left})}cam1:\n{kalibr_camera('  ', **{name: right})}"
    )


def orb_slam(**entries):
    return "%YAML:1.0\nViewer.PointSize:2\n" + "".join(f"{k}: {v}\n" for k, v in entries.items())


def named(prefix, **entries):
    return {prefix + name: value for name, value in entries.items()}


def oak(link, shift):
    def camera(socket):
        translation = {"x": shift if socket == link else 0, "y": 0, "z": 0}
        pose = {"rotationMatrix": np.eye(3).tolist(), "translation": translation}
        pose["toCameraSocket"] = 3 - socket if socket == link else 0
        lens = {"intrinsicMatrix": K.tolist(), "distortionCoeff": [0] * 14}
        return [socket, {**lens, "extrinsics": pose, "width": 160, "height": 120}]

    sockets = {"leftCameraSocket": 1, "rightCameraSocket": 2}
    return json.dumps({"cameraData": [camera(2), camera(1)], "stereoRectificationData": sockets})


def saved(save, *arrays, **named_arrays):
    save(file := io.BytesIO(), *arrays, **named_arrays)
    return file.getvalue()


def mat(arrays, pack=False, kind=6):
    """A level 5 MAT-file of doubles, or of another class."""

    def element(tag, data):
        return struct.pack("<II", tag, len(data)) + data + bytes(-len(data) % 8)

    data = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    for name, array in arrays.items():
        head = element(6, struct.pack("<II", kind, 0)) + element(5, np.int32(array.shape).tobytes())
        variable = element(14, head + element(1, name.encode()) + element(9, array.tobytes("F")))
        packed = zlib.compress(variable)
        data += struct.pack("<II", 15, len(packed)) + packed if pack else variable
    return data


PINHOLE = {"fx": FOCAL, "fy": FOCAL, "cx": CX, "cy": CY}
LEFT_TO_RIGHT = np.eye(4) - BASELINE * np.eye(4, k=3)
REALSENSE = {"baseline": "-120", "rectified.0.fx": "0"}
for mode, scale in enumerate((2, 1), 1):
    sizes = {"fx": FOCAL, "fy": FOCAL, "ppx": CX, "ppy": CY, "width": 160, "height": 120}
    REALSENSE |= {f"rectified.{mode}.{name}": str(scale * v) for name, v in sizes.items()}
MATLAB = {
    "K1": K.T,
    "K2": K.T,
    **named("RadialDistortion", **dict.fromkeys("12", np.zeros((1, 2)))),
}

OWN_LENS = {"Width": 160, "Height": 120, "Fx": FOCAL, "Fy": FOCAL, "Cx": CX, "Cy": CY, "K1": 0}
SHIFT, NONE = [-BASELINE, 0, 0], [0] * 5
VINS_LENS = (
    "%YAML:1.0\nmodel_type: PINHOLE\ndistortion_parameters:\n  k1: 0\nprojection_parameters:\n"
)
VINS_LENS += "".join(f"  {name}: {value}\n" for name, value in PINHOLE.items())


def as_json(**entries):
    return json.dumps(entries, indent=1, default=np.ndarray.tolist)


BINARY_FORMATS = {
    "npz": [saved(np.savez, **LENSES, **POSE, map1=np.zeros((120, 160)), note=np.array([None]))],
    "compressed npz": [saved(np.savez_compressed, Q=Q)],
    "npy": [saved(np.save, np.asfortranarray(Q))],
    "mat": [mat(MATLAB | POSE)],
    "compressed mat": [mat(MATLAB | POSE | {"photo": np.zeros((90, 90))}, pack=True)],
    "gz": [gzip.compress(opencv(".xml", LENSES | POSE).encode(), mtime=0)],
}
FORMATS = {
    "middlebury": [MIDDLEBURY],
    "opencv yaml": [opencv(".yml", LENSES | POSE)],
    "opencv 3 yaml": ["%YAML:1.0\n" + opencv(".yml", LENSES | POSE).partition("\n")[2]],
    "opencv xml": [opencv(".xml", LENSES | POSE)],
    "opencv json": [opencv(".json", LENSES | POSE)],
    "opencv in two files": [opencv(".yml", POSE), opencv(".xml", LENSES)],
    "opencv projections": [opencv(".yml", {"P1": P1, "P2": P2})],
    "opencv q": [opencv(".xml", {"Q": Q})],
    "ros": [ros(P1), ros(P2)],
    "ros, right first": [ros(P2), ros(P1)],
    "kitti raw": [
        "calib_time: 01-Jan-2020 10:00:00\n" + kitti(S_rect_02=SIZE, P_rect_02=P1, P_rect_03=P2)
    ],
    "kitti odometry": [kitti(P0=P1, P1=2 * P2, P2=P1, P3=P2)],
    "drivingstereo": [kitti(P_rect_101=P1, P_rect_103=P2 * [1, 1, 1, 2], T_103=[-BASELINE, 0, 0])],
    "bare q": [rows(Q)],
    "k.txt": [f"{rows([K.ravel()])}\n{BASELINE}\n"],
    **{
        f"opencv base64 {suffix}": [opencv(suffix, LENSES | POSE, cv2.FILE_STORAGE_BASE64)]
        for suffix in (".yml", ".xml", ".json")
    },
    "json with comments": [
        "// a rig\n" + opencv(".json", {"Q": Q}).replace("{", "{ /* a\nb */", 1)
    ],
    "ros 1 messages": [message(P1), message(P2)],
    "ros 2 messages": [message(P2, str.lower), message(P1, str.lower)],
    "ost.txt": [ost("left", P1) + ost("right", P2)],
    "kalibr": [kalibr("T_cn_cnm1", np.eye(4), LEFT_TO_RIGHT)],
    "kalibr from the imu": [kalibr("T_cam_imu", *map(np.linalg.inv, (moved(0), moved(BASELINE))))],
    "kalibr to the imu": [kalibr("T_imu_cam", moved(0), moved(BASELINE))],
    "euroc, right first": [
        kalibr_camera("", "distortion_coefficients", T_BS=moved(x)) for x in (BASELINE, 0)
    ],
    "orb-slam": [orb_slam(**named("Camera.", **PINHOLE, bf=FOCAL * BASELINE))],
    "orb-slam 3": [
        orb_slam(
            **named("Camera1.", **PINHOLE),
            **named("Camera2.", **PINHOLE),
            **{"Stereo.T_c1_c2": np.linalg.inv(LEFT_TO_RIGHT).tolist()},
        )
    ],
    "oak": [oak(1, -100 * BASELINE)],
    "oak, linked from the right": [oak(2, 100 * BASELINE)],
    "numbered names": [
        as_json(
            res1=SIZE,
            res2=SIZE,
            intrinsic1=K,
            intrinsic2=K,
            distCoeffs1=NONE,
            distCoeffs2=NONE,
            R=np.eye(3),
            T=SHIFT,
        )
    ],
    "counted from 0": [as_json(K0=K, K1=K, dist0=NONE, dist1=NONE, rvec=[0, 0, 0], tvec=SHIFT)],
    "glued sides": [
        as_json(
            mtxL=K,
            mtxR=K,
            newmtxL=K * [[2], [2], [1]],
            distL=NONE,
            distR=NONE,
            rot=np.eye(3),
            trans=SHIFT,
        )
    ],
    "nested single numbers": [
        as_json(Left=OWN_LENS, Right=OWN_LENS, Rotate=np.eye(3), Trans=SHIFT)
    ],
    "a list of cameras": [
        as_json(cameras=[{"K": K, "D": NONE, "body_T_cam": moved(x)} for x in (0, BASELINE)])
    ],
    "each camera's own pose": [
        as_json(
            **{
                side: {"K": K, "D": NONE, "R": np.eye(3), "t": [x, 0, 0]}
                for side, x in (("left", 0.0), ("right", -BASELINE))
            }
        )
    ],
    "a file for each camera": [as_json(camera_matrix=K, dist_coeffs=NONE)] * 2
    + [as_json(left_to_right=LEFT_TO_RIGHT)],
    "nested xml": [
        "<rig>"
        + "".join(
            f"<{s}><K>{rows([K.ravel()])}</K><D>0 0 0 0 0</D></{s}>" for s in ("left", "right")
        )
        + f"<rotation>0 0 0</rotation><translation>{-BASELINE} 0 0</translation></rig>"
    ],
    "kalibr, nested, with eight coefficients": [
        "stereo0:\n"
        + textwrap.indent(kalibr("T_cn_cnm1", np.eye(4), LEFT_TO_RIGHT), " ").replace(
            "[0, 0, 0, 0]", str([0] * 8)
        )
    ],
    "vins": [
        opencv(".yml", {"body_T_cam0": moved(0), "body_T_cam1": moved(BASELINE)}),
        VINS_LENS,
        VINS_LENS,
    ],
    "kitti odometry, bare": [rows([P1.ravel(), P2.ravel()])],
    "kitti odometry, grey": [kitti(P0=P1, P1=P2)],
    "ros, positive on the right": [message(P1), message(P2 * [1, 1, 1, -1])],
    "ros, positive on the left": [message(P2 * [1, 1, 1, -1]), message(P1)],
    "realsense": [json.dumps(REALSENSE, indent=1)],
}


def write(folder, texts, encode=str.encode):
    paths = [folder / f"calibration{index}" for index in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text if isinstance(text, bytes) else encode(text))
    return paths


def camera_for(paths, size=SIZE, unit=None):
    return rectified(paths, size, unit).camera


def rectified(paths, size=SIZE, unit=None):
    blank = np.zeros(size[::-1], np.uint8)
    calibration = read_calibration(paths, unit)
    return apply_calibration(images_of(blank, blank), Rig(calibration))
