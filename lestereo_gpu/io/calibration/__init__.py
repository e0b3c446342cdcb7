"""Calibration files, recognised by their content."""

import dataclasses
import os
from collections.abc import Iterable

from lestereo_gpu.cameras.calibration import Calibration, camera_of
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration import formats
from lestereo_gpu.io.calibration.entries import Entries, read_entries
from lestereo_gpu.io.files import PathLike


def read_calibration(files: PathLike | Iterable[PathLike], unit: str | None = None) -> Calibration:
    """From one file or several that belong together.

    `unit` ("m", "cm" or "mm") is that of the lengths in them, in place of the format's own.
    """
    if unit is not None and unit not in formats.METRES:
        raise InputError(f"the unit must be one of {', '.join(formats.METRES)}, not {unit!r}")
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    parts = [read_entries(path) for path in paths]
    if any(part.has("camera_matrix") and part.has("projection_matrix") for part in parts):
        calibration = formats.ros(parts, unit)
    else:
        entries = Entries.merged(parts)
        reader = formats.recognise(entries)
        if reader is None:
            raise InputError(
                f"{entries.source} is not a stereo calibration that can be read: use Middlebury, "
                "OpenCV, ROS camera_info, KITTI or a Q matrix, or give the focal length "
                "and baseline"
            )
        calibration = reader(entries, unit)
    if calibration.projections is not None:
        camera_of(calibration.projections, calibration.source)  # raises on impossible ones
    return dataclasses.replace(calibration, files=tuple(map(os.path.abspath, paths)))
