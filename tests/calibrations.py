"""One rig, written in every calibration format."""

import cv2
import numpy as np

from lestereo_gpu import Settings, read_calibration
from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.stages.rectify import rectify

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


def opencv(suffix, entries):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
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
    "bare q": ["\n".join(" ".join(map(str, row)) for row in Q)],
}


def write(folder, texts, encode=str.encode):
    paths = [folder / f"calibration{index}" for index in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(encode(text))
    return paths


def camera_for(paths, size=SIZE, unit=None):
    blank = Photo(np.zeros((size[1], size[0], 3), np.float32))
    calibration = read_calibration(paths, unit)
    return rectify(Pair(blank, blank), calibration, None, CpuBackend(Settings())).camera
