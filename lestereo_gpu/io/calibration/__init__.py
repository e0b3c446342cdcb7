"""Calibration files, recognised by their content."""

import dataclasses
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, camera_of
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration import datasets, devices, opencv, robots
from lestereo_gpu.io.calibration.entries import Entries
from lestereo_gpu.io.calibration.syntax import read_entries
from lestereo_gpu.io.calibration.values import METRES
from lestereo_gpu.io.files import PathLike

# Each gives None for another format. OpenCV's names are the most common, so it comes last.
_READERS = (
    robots.ros,
    robots.kalibr,
    robots.orb_slam,
    devices.zed,
    devices.oak,
    devices.realsense,
    datasets.middlebury,
    datasets.kitti,
    datasets.bare_numbers,
    opencv.opencv,
)


def read_calibration(files: PathLike | Iterable[PathLike], unit: str | None = None) -> Calibration:
    """From one file or several that belong together.

    `unit` ("m", "cm" or "mm") is that of the lengths in them, in place of the format's own.
    """
    if unit is not None and unit not in METRES:
        raise InputError(f"the unit must be one of {', '.join(METRES)}, not {unit!r}")
    paths = (
        [files] if isinstance(files, str | os.PathLike) or not np.iterable(files) else list(files)
    )
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(
            "read_calibration takes files: pass a Q matrix straight as the calibration"
        )
    calibration = _recognised(Entries.merged([read_entries(path) for path in paths]), unit)
    return dataclasses.replace(calibration, files=tuple(map(os.path.abspath, paths)))


def as_calibration(given: Any) -> Calibration | Camera | None:
    """From one of those, files, a Q matrix, or a focal length and a baseline."""
    if isinstance(given, Calibration | Camera | None):
        return given
    parts = list(given) if np.iterable(given) and not isinstance(given, str | dict) else [given]
    if all(isinstance(part, str | os.PathLike) for part in parts):
        return read_calibration(parts)
    try:
        numbers = np.array(parts, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape == (2,):
        return Camera(*numbers)
    if numbers.shape in ((4, 4), (16,)):
        return _recognised(Entries("the Q matrix", [("Q", " ".join(map(str, numbers.flat)))]), None)
    raise InputError(
        "a calibration is a file, what read_calibration returns, a 4 x 4 Q matrix, (focal, "
        "baseline) in pixels and metres, or Camera(focal, baseline, cx=..., cy=..., doffs=...)"
    )


def _recognised(entries: Entries, unit: str | None) -> Calibration:
    calibration = next(filter(None, (reader(entries, unit) for reader in _READERS)), None)
    if calibration is None:
        raise InputError(
            f"{entries.source} is not a stereo calibration that can be read: use Middlebury, "
            "KITTI, OpenCV, MATLAB, ROS, Kalibr, ORB-SLAM, ZED, OAK, RealSense or a Q matrix, "
            "or give the focal length and baseline (--focal, --baseline)"
        )
    if calibration.projections is not None and calibration.raw is None:
        camera_of(calibration.projections, calibration.source)  # raises on impossible ones
    return calibration
