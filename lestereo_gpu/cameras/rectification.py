"""What brings matching points into the same row: a calibration's turns, and what is left over."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, Matrices, Size, is_upright
from lestereo_gpu.core.pair import Pair


class Rectifier(NamedTuple):
    """The mapping from one raw camera to its rectified image."""

    matrix: np.ndarray
    distortion: np.ndarray
    rotation: np.ndarray
    projection: np.ndarray  # 3 x 3
    size: Size
    fisheye: bool

    def maps(self, step: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """x and y in the photograph, for each rectified pixel. With a step, for a lattice of them
        that reaches beyond the last."""
        model = cv2.fisheye if self.fisheye else cv2
        projection = self.projection / [[step], [step], [1]]
        size = self.size if step == 1 else tuple((side - 1) // step + 2 for side in self.size)
        x, y = model.initUndistortRectifyMap(*self[:3], projection, size, cv2.CV_32FC1)
        return x, y


class Warp(NamedTuple):
    """The mappings from both photographs to their rectified views."""

    source: str  # the calibration's name
    raw_shape: tuple[int, int]
    rectifiers: Pair[Rectifier]


class RowOffset(NamedTuple):
    """How much lower things lie in the right image: a quadratic in its coordinates, as a fraction
    of the height, so that it holds at any scale."""

    coefficients: list[float]

    def rows(self, x: np.ndarray, y: np.ndarray, height: int, width: int) -> np.ndarray:
        terms = zip(self.coefficients, quadratic_terms(x, y, height, width), strict=True)
        return height * np.asarray(sum(coefficient * term for coefficient, term in terms))


def quadratic_terms(x: np.ndarray, y: np.ndarray, height: int, width: int) -> list[np.ndarray]:
    """The six terms at N points, each a vector like `x` and `y`."""
    u, v = (2 * x + 1) / width - 1, (2 * y + 1) / height - 1
    return [np.ones_like(u), u, v, u * v, u * u, v * v]


def rectification(calibration: Calibration, size: Size) -> tuple[Matrices, Matrices]:
    """Raw cameras' rectifying rotations and projections: the file's own if it has both."""
    raw = calibration.raw
    assert raw is not None
    if raw.rotations and calibration.projections:
        return raw.rotations, calibration.projections
    assert raw.pose is not None
    lenses = raw.matrices.left, raw.distortions.left, raw.matrices.right, raw.distortions.right
    pose = raw.pose[0], raw.pose[1].reshape(3, 1)
    if raw.fisheye:
        found = cv2.fisheye.stereoRectify(*lenses, size, *pose, cv2.CALIB_ZERO_DISPARITY)
    else:
        found = cv2.stereoRectify(*lenses, size, *pose, alpha=0)
    return Pair(*found[:2]), Pair(*found[2:4])


def make_horizontal(
    rotations: Matrices, projections: Matrices, size: Size
) -> tuple[Matrices, Matrices, Size]:
    """Turns an upright rig by a quarter, so that its second camera is on the right."""
    if not is_upright(projections):
        return rotations, projections, size
    sign = 1 if projections.right[1, 3] < projections.left[1, 3] else -1
    turn, pixels = np.eye(4), np.eye(3)
    turn[:2, :2] = pixels[:2, :2] = [[0, sign], [-sign, 0]]
    pixels[:2, 2] = (0, size[0] - 1) if sign > 0 else (size[1] - 1, 0)
    turned = projections.map(lambda projection: pixels @ projection @ turn.T)
    return rotations.map(lambda rotation: turn[:3, :3] @ rotation), turned, (size[1], size[0])
