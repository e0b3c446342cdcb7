"""The calibrations of ROS, Kalibr, EuRoC, VINS and ORB-SLAM. Their lengths are in metres."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, Matrices, RawCameras, make_projections
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.core.planes import resize_matrix
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.calibration import values
from lestereo_gpu.io.calibration.entries import Entries

# In a camera_info file, in ost.txt, and in a message.
_MATRIX, _LENS = ("camera_matrix", "K"), ("distortion_coefficients", "distortion", "D")
_TURN = ("rectification_matrix", "rectification", "R")
_PROJECTION = ("projection_matrix", "projection", "P")
# For each lens of VINS: the entries of its matrix, and the section and entries of its distortion.
_VINS_MODELS = {
    "PINHOLE": ("fx fy cx cy", "distortion_parameters", "k1 k2 p1 p2"),
    "MEI": ("gamma1 gamma2 u0 v0", "distortion_parameters", "k1 k2 p1 p2"),
    "KANNALA_BRANDT": ("mu mv u0 v0", "projection_parameters", "k2 k3 k4 k5"),
}


def ros(entries: Entries, unit: str | None) -> Calibration | None:
    """A camera to each file, or to each section of one."""
    pair, source = _cameras(entries, _MATRIX, _PROJECTION), entries.source
    if not pair:
        return None
    if len(pair) != 2:
        raise InputError(f"{source}: ROS keeps one camera_info file for each camera, so give both")
    pair = _in_order(pair)
    notes: tuple[str | StereoWarning, ...] = ()
    fisheye = values.is_fisheye([camera.text("distortion_model") for camera in pair], source)
    sizes = values.camera_sizes(pair)
    sizes["size"] = size = sizes["size"] or values.image_size(entries)
    counts = (4,) if fisheye else (0, *values.DISTORTION_COUNTS)
    lenses = [camera.numbers(_LENS, *counts) for camera in pair]
    raw = RawCameras(
        VIEWS.map(lambda view: values.intrinsics(pair[view], _MATRIX)),
        VIEWS.map(lambda view: lenses[view] if len(lenses[view]) else np.zeros(5)),
        rotations=VIEWS.map(lambda view: values.rotation(pair[view], _TURN)),
        fisheye=fisheye,
        **sizes,
    )
    left, right = values.projections([one.matrix(_PROJECTION, 3, 4) for one in pair], unit or "m")
    right[:, 3], left[:, 3] = right[:, 3] - left[:, 3], 0
    if right[0, 3] > 0:
        right[0, 3] *= -1
        notes += (f"{source} gives the right camera a positive Tx, which was taken as negative",)
    if not unit:
        notes += values.doubt_in_metres(-right[0, 3] / max(right[0, 0], 1e-9))
    whole = Calibration(source, Pair(left, right), size, raw, notes=notes)
    return dataclasses.replace(whole, window=_region_of_interest(whole, pair))


def _in_order(pair: list[Entries]) -> list[Entries]:
    """Left and right. The right camera is the one with a negative Tx. Drivers put a positive one on
    either, so then the cameras' names decide, or else the order of the files."""

    def order(camera: Entries) -> tuple[bool, int]:
        shift = camera.matrix(_PROJECTION, 3, 4)[:2, 3]
        names = camera.text("camera_name"), camera.text("header.frame_id"), Path(camera.source).name
        name = " ".join(names).lower()
        return bool(shift[0] < 0 or abs(shift[1]) > shift[0]), ("right" in name) - ("left" in name)

    return sorted(pair, key=order)


def _region_of_interest(whole: Calibration, pair: list[Entries]) -> Calibration | None:
    """The calibration for images that are a window of the sensor, and perhaps binned."""
    windows = [camera.part("roi") for camera in pair]
    width, height = windows[0].each("width", "height", default=0)
    if min(width, height) < 1 or whole.raw is None or whole.projections is None:
        return None
    across, down = pair[0].each("binning_x", "binning_y", default=1).clip(1)

    def cropped(matrices: Matrices) -> Matrices:
        def crop(view: int) -> np.ndarray:
            shift = np.eye(3)
            shift[:2, 2] = -windows[view].each("x_offset", "y_offset", default=0)
            return np.asarray(resize_matrix(1 / down, 1 / across) @ shift @ matrices[view])

        return VIEWS.map(crop)

    size = int(width // across), int(height // down)
    raw = whole.raw._replace(matrices=cropped(whole.raw.matrices), size=size, right_size=None)
    return dataclasses.replace(whole, projections=cropped(whole.projections), size=size, raw=raw)


def kalibr(entries: Entries, unit: str | None) -> Calibration | None:
    """A chain of cameras, or EuRoC's file for each."""
    lens = "distortion_coeffs", "distortion_coefficients"
    pair, source = _cameras(entries, ("intrinsics",), lens)[:2], entries.source
    is_placed = any(camera.has("T_cn_cnm1", "T_cam_imu", "T_imu_cam", "T_BS") for camera in pair)
    if not pair or (len(pair) == 2 and not is_placed):  # others use these names too
        return None
    if len(pair) != 2:
        raise InputError(f"{source} describes one camera: give the other one's file too")
    for camera in pair:
        if (model := camera.text("camera_model").lower()) not in ("", "pinhole", "omni"):
            raise InputError(f"{source}: the camera model {model} is unknown; calibrate as pinhole")
    fisheye = values.is_fisheye([camera.text("distortion_model") for camera in pair], source)
    counts = (4,) if fisheye else (0, *values.DISTORTION_COUNTS)
    lenses = [camera.numbers(lens, *counts) for camera in pair]
    # Mei's model, which Kalibr calls omni, has xi before the other four.
    numbers = [np.append(0, camera.numbers("intrinsics", 4, 5))[-5:] for camera in pair]
    raw = RawCameras(
        VIEWS.map(lambda view: values.pinhole(numbers[view][1:], source)),
        VIEWS.map(lambda view: lenses[view] if len(lenses[view]) else np.zeros(5)),
        values.split_pose(_between(pair, unit or "m")),
        fisheye=fisheye,
        xi=VIEWS.map(lambda view: abs(float(numbers[view][0]))),
        **values.camera_sizes(pair, "resolution"),
    )
    return Calibration(source, None, raw.size, raw)


def vins(entries: Entries, unit: str | None) -> Calibration | None:
    """A config file with both cameras' places on the body, and a file for each lens."""
    pair, source = (
        [file for file in entries.files if file.has("projection_parameters")],
        entries.source,
    )
    if not pair and not entries.has("cam0_calib"):
        return None
    names = [Path(entries.text(f"cam{view}_calib")).name for view in VIEWS]
    named = [file for name in names for file in pair if Path(file.source).name == name]
    if len(pair := named if len(named) == 2 else pair) != 2 or not entries.has("body_T_cam0"):
        raise InputError(
            f"{source}: VINS has a config file and one for each camera: give all three"
        )
    models = {camera.text("model_type").upper() for camera in pair}
    if len(models) > 1 or (model := models.pop()) not in _VINS_MODELS:
        raise InputError(f"{source}: both cameras must be one of {', '.join(_VINS_MODELS)}")
    centre, section, terms = _VINS_MODELS[model]
    centres = [camera.part("projection_parameters").each(*centre.split()) for camera in pair]
    first, second = (values.motion(entries, f"body_T_cam{view}", unit or "m") for view in VIEWS)
    raw = RawCameras(
        VIEWS.map(lambda view: values.pinhole(centres[view], source)),
        VIEWS.map(lambda view: pair[view].part(section).each(*terms.split(), default=0)),
        values.split_pose(np.linalg.inv(second) @ first),
        fisheye=model == "KANNALA_BRANDT",
        xi=VIEWS.map(lambda v: abs(float(pair[v].each("mirror_parameters.xi", default=0)[0]))),
        **values.camera_sizes(pair),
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
    """The sections that have one of each list of names, or else the files, or the sections' own."""
    nested = [inner for section in entries.sections() for inner in section.sections()]
    for parts in (entries.sections(), entries.files, nested):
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
