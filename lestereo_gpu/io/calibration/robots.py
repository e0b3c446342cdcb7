"""The calibrations of ROS, Kalibr, EuRoC and ORB-SLAM. Their lengths are in metres."""

from collections.abc import Sequence

import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, RawCameras, make_projections
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.pair import VIEWS
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration import values
from lestereo_gpu.io.calibration.entries import Entries

# In a camera_info file, in ost.txt, and in a message.
_MATRIX, _LENS = ("camera_matrix", "K"), ("distortion_coefficients", "distortion", "D")
_TURN = ("rectification_matrix", "rectification", "R")
_PROJECTION = ("projection_matrix", "projection", "P")


def ros(entries: Entries, unit: str | None) -> Calibration | None:
    """A camera to each file, or to each section of one."""
    pair, source = _cameras(entries, _MATRIX, _PROJECTION), entries.source
    if not pair:
        return None
    if len(pair) != 2:
        raise InputError(f"{source}: ROS keeps one camera_info file for each camera, so give both")
    # The right camera is the one whose projection holds the baseline.
    pair.sort(key=lambda camera: abs(camera.matrix(_PROJECTION, 3, 4)[:2, 3]).sum())
    fisheye = values.is_fisheye([camera.text("distortion_model") for camera in pair], source)
    size = values.common_size(pair, source) or values.image_size(entries)
    counts = (4,) if fisheye else (0, *values.DISTORTION_COUNTS)
    lenses = [camera.numbers(_LENS, *counts) for camera in pair]
    raw = RawCameras(
        VIEWS.map(lambda view: values.intrinsics(pair[view], _MATRIX)),
        VIEWS.map(lambda view: lenses[view] if len(lenses[view]) else np.zeros(5)),
        rotations=VIEWS.map(lambda view: values.rotation(pair[view], _TURN)),
        fisheye=fisheye,
        size=size,
    )
    matrices = [camera.matrix(_PROJECTION, 3, 4) for camera in pair]
    return Calibration(source, values.projections(matrices, unit or "m"), size, raw)


def kalibr(entries: Entries, unit: str | None) -> Calibration | None:
    """A chain of cameras, or EuRoC's file for each."""
    lens = "distortion_coeffs", "distortion_coefficients"
    pair, source = _cameras(entries, ("intrinsics",), lens)[:2], entries.source
    if not pair:
        return None
    if len(pair) != 2:
        raise InputError(f"{source} describes one camera: give the other one's file too")
    for camera in pair:
        if (model := camera.text("camera_model").lower() or "pinhole") != "pinhole":
            raise InputError(f"{source}: the camera model {model} is unknown; calibrate as pinhole")
    fisheye = values.is_fisheye([camera.text("distortion_model") for camera in pair], source)
    lenses = [camera.numbers(lens, *((4,) if fisheye else (0, 4, 5))) for camera in pair]
    raw = RawCameras(
        VIEWS.map(lambda view: values.pinhole(pair[view].numbers("intrinsics", 4), source)),
        VIEWS.map(lambda view: lenses[view] if len(lenses[view]) else np.zeros(5)),
        values.split_pose(_between(pair, unit or "m")),
        fisheye=fisheye,
        size=values.common_size(pair, source, "resolution"),
    )
    return Calibration(source, None, raw.size, raw)


def orb_slam(entries: Entries, unit: str | None) -> Calibration | None:
    """A rectified camera, or from version 3 a raw pair. `ros` reads those with LEFT and RIGHT."""
    common, source = entries.part("Camera"), entries.source
    first = entries.part("Camera1") if entries.has("Camera1.fx") else common
    if not first.has("fx") or not entries.has("Camera.bf", "Stereo.b", "Stereo.T_c1_c2"):
        return None
    size, fx = values.image_size(common), first.number("fx")
    if entries.has("Stereo.T_c1_c2"):
        pair = first, entries.part("Camera2")
        fisheye = values.is_fisheye([common.text("type")], source)
        terms = ("k1", "k2", "k3", "k4") if fisheye else ("k1", "k2", "p1", "p2", "k3")
        raw = RawCameras(
            VIEWS.map(lambda view: values.pinhole(pair[view].each("fx", "fy", "cx", "cy"), source)),
            VIEWS.map(lambda view: pair[view].each(*terms, default=0)),
            values.split_pose(np.linalg.inv(values.motion(entries, "Stereo.T_c1_c2", unit or "m"))),
            fisheye=fisheye,
            size=size,
        )
        return Calibration(source, None, size, raw)
    if entries.has("Stereo.b"):
        baseline = entries.number("Stereo.b") * values.METRES[unit or "m"]
    else:
        baseline = entries.number("Camera.bf") / max(fx, 1e-9) * values.METRES[unit or "m"]
    if not first.has("cx"):
        return Calibration(source, camera=Camera(fx, baseline))
    (fy,), (cx, cy) = first.each("fy", default=fx), first.each("cx", "cy")
    return Calibration(source, make_projections(fx, fy, cx, cy, 0, baseline), size)


def _cameras(entries: Entries, *needed: Sequence[str]) -> list[Entries]:
    """The sections that have one of each list of names, or else the files that do."""
    for parts in (entries.sections(), entries.files):
        if found := [part for part in parts if all(part.has(*names) for names in needed)]:
            return found
    return []


def _between(pair: Sequence[Entries], unit: str) -> np.ndarray:
    """The 4 x 4 motion from the first camera's frame to the second's."""
    if pair[1].has("T_cn_cnm1"):
        return values.motion(pair[1], "T_cn_cnm1", unit)
    name = next((name for name in ("T_cam_imu", "T_imu_cam") if pair[0].has(name)), "T_BS")
    first, second = (values.motion(camera, name, unit) for camera in pair)
    return second @ np.linalg.inv(first) if name == "T_cam_imu" else np.linalg.inv(second) @ first
