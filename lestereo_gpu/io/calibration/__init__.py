"""Calibration files, recognised by their content."""

import dataclasses
import os
from collections.abc import Iterable

from lestereo_gpu.cameras.calibration import Calibration, camera_of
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
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    entries = Entries.merged([read_entries(path) for path in paths])
    calibration = next(filter(None, (reader(entries, unit) for reader in _READERS)), None)
    if calibration is None:
        raise InputError(
            f"{entries.source} is not a stereo calibration that can be read: use Middlebury, "
            "KITTI, OpenCV, MATLAB, ROS, Kalibr, ORB-SLAM, ZED, OAK, RealSense or a Q matrix, "
            "or give the focal length and baseline"
        )
    if calibration.projections is not None and calibration.raw is None:
        camera_of(calibration.projections, calibration.source)  # raises on impossible ones
    return dataclasses.replace(calibration, files=tuple(map(os.path.abspath, paths)))
