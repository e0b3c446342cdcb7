"""The values that several formats share: lenses, poses, projections and sizes."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Matrices
from lestereo_gpu.cameras.lens import Size
from lestereo_gpu.core.pair import VIEWS
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.calibration.entries import Entries

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
DISTORTION_COUNTS = (4, 5, 8, 12, 14)
MAX_BASELINE = 2.0  # metres; few are wider, and few are narrower than as many millimetres

_FISHEYES = {"equidistant", "equi", "fisheye", "kannalabrandt8", "kannala_brandt"}
_PINHOLES = {
    "",
    "none",
    "pinhole",
    "plumb_bob",
    "rational_polynomial",
    "radtan",
    "radial-tangential",
}


def is_fisheye(models: Sequence[str], source: str) -> bool:
    """Whether the names of both cameras' lens models are those of a fisheye."""
    named = {model.strip("\"'").lower() for model in models}
    if not named <= _FISHEYES and not named <= _PINHOLES:
        raise InputError(
            f"{source}: the distortion model {' with '.join(sorted(named))} is unknown"
        )
    return named <= _FISHEYES


def pinhole(numbers: np.ndarray, source: str) -> np.ndarray:
    fx, fy, cx, cy = numbers
    if min(fx, fy) <= 0:
        raise InputError(f"{source} has a focal length that is not positive")
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])


def intrinsics(
    entries: Entries, names: str | Sequence[str], transposed: bool = False
) -> np.ndarray:
    matrix = entries.matrix(names, 3, 3).T if transposed else entries.matrix(names, 3, 3)
    if min(matrix[0, 0], matrix[1, 1]) <= 0 or matrix[2].tolist() != [0, 0, 1]:
        name = names if isinstance(names, str) else names[0]
        raise InputError(f"{entries.source}: {name} is not of the form [f 0 cx; 0 f cy; 0 0 1]")
    return matrix.copy()


def rotation(entries: Entries, names: str | Sequence[str]) -> np.ndarray:
    values = entries.numbers(names, 9, 3)
    matrix = values.reshape(3, 3) if len(values) == 9 else cv2.Rodrigues(values)[0]
    return _check_rotation(matrix, entries, names if isinstance(names, str) else names[0])


def motion(entries: Entries, name: str, unit: str) -> np.ndarray:
    """A rotation and a translation, as a 4 x 4 matrix in metres."""
    rows = entries.numbers(name, 16, 12)[:12].reshape(3, 4) * [1, 1, 1, METRES[unit]]
    _check_rotation(rows[:, :3], entries, name)
    return np.vstack([rows, [0, 0, 0, 1]])


def split_pose(left_to_right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return left_to_right[:3, :3].copy(), left_to_right[:3, 3].copy()


def projections(matrices: Sequence[np.ndarray], unit: str) -> Matrices:
    return VIEWS.map(lambda view: matrices[view] * [1, 1, 1, METRES[unit]])


def image_size(entries: Entries, *pair_names: str) -> Size | None:
    for names in (*zip(pair_names), ("image_width", "image_height"), ("width", "height")):
        if entries.has(*names):
            size = entries.whole(*names)
            if len(size) != 2:
                raise InputError(f"{entries.source}: {' and '.join(names)} is not an image size")
            return size[0], size[1]
    return None


def camera_sizes(cameras: Sequence[Entries], *pair_names: str) -> dict[str, Any]:
    """The fields `size` and `right_size` of `RawCameras`."""
    left, right = (image_size(camera, *pair_names) for camera in cameras)
    return {"size": left or right, "right_size": right if left and right != left else None}


def _check_rotation(matrix: np.ndarray, entries: Entries, name: str) -> np.ndarray:
    if abs(matrix @ matrix.T - np.eye(3)).max() > 0.01:
        raise InputError(f"{entries.source}: {name} is not a rotation")
    return matrix


def doubt_in_metres(baseline: float) -> tuple[StereoWarning, ...]:
    """A warning if a baseline that was assumed to be in metres is implausibly long."""
    message = f"the baseline was taken to be {baseline:g} m: if it is not, set --calib-unit"
    return (StereoWarning("scale-uncertain", message),) * bool(baseline > MAX_BASELINE)
