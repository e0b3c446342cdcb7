"""The geometry of a rectified pair: depth, points and normals. Lengths are in metres.

The axes are OpenCV's: x to the right, y down, z away from the left camera. Disparities and depths
are H x W; planes, points and normals are H x W x 3.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lestereo_gpu.core.planes import coordinates, resize_matrix
from lestereo_gpu.errors import InputError


@dataclass(frozen=True)
class Camera:
    """A rectified stereo camera: depth = baseline * focal / (disparity + doffs)."""

    focal: float  # pixels
    baseline: float  # metres
    _: dataclasses.KW_ONLY
    cx: float | None = None  # the left principal point; None is the image's centre
    cy: float | None = None
    doffs: float = 0.0  # the right principal point's x, less the left one's
    focal_y: float | None = None  # where pixels are not square

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if value is None:
                continue
            positive = name in ("focal", "baseline", "focal_y")
            if not math.isfinite(value) or abs(value) > 1e12 or (positive and value < 1e-12):
                kind = "positive" if positive else "finite"
                raise InputError(f"the camera's {name} must be a {kind} number, not {value}")
            object.__setattr__(self, name, float(value))

    def completed(self, height: int, width: int) -> Self:
        """The same camera with every default filled in, for images of that size."""
        fx, fy, cx, cy = self._pinhole(height, width)
        return dataclasses.replace(self, focal=fx, focal_y=fy, cx=cx, cy=cy)

    def resized(self, shape: tuple[int, int], to: tuple[int, int]) -> Self:
        """The camera for its images after they are resized from `shape` to `to`."""
        (fx, fy, cx, cy), resize = self._pinhole(*shape), resize_matrix(*np.divide(to, shape))
        (fx, _, cx), (_, fy, cy), _ = resize @ [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]
        return type(self)(
            fx, self.baseline, cx=cx, cy=cy, doffs=self.doffs * resize[0, 0], focal_y=fy
        )

    def depth(self, disparity: np.ndarray) -> np.ndarray:
        """Depth in metres; infinite where a point lies at infinity or behind the camera."""
        shift = disparity + np.float32(self.doffs)
        with np.errstate(divide="ignore", over="ignore"):
            depth = np.float32(self.focal * self.baseline) / shift
        return np.where(shift > 0, depth, np.float32(np.inf))

    def disparity(self, inverse_depth: Any) -> Any:
        """The inverse of `depth`, for a number or an array of 1 / metres."""
        return inverse_depth * (self.focal * self.baseline) - self.doffs

    def points(self, disparity: np.ndarray) -> np.ndarray:
        return self._unproject(self.depth(disparity))

    def _unproject(self, depth: np.ndarray) -> np.ndarray:
        (fx, fy, cx, cy), (x, y) = self._pinhole(*depth.shape), coordinates(*depth.shape)
        with np.errstate(invalid="ignore"):
            points = np.stack([(x - cx) / fx * depth, (y - cy) / fy * depth, depth], axis=-1)
        points[np.isinf(depth)] = np.inf
        return points

    def normals(self, planes: np.ndarray) -> np.ndarray:
        """Unit vectors that face the camera. A disparity plane is a plane in space too."""
        fx, fy, cx, cy = self._pinhole(*planes.shape[:2])
        a, b, c = planes[..., 0], planes[..., 1], planes[..., 2]
        away = np.stack([a * fx, b * fy, a * cx + b * cy + c + self.doffs], axis=-1)
        away[~away.any(axis=-1), 2] = 1  # the plane at infinity
        return -away / np.linalg.norm(away, axis=-1, keepdims=True)

    def _pinhole(self, height: int, width: int) -> tuple[float, float, float, float]:
        cx = (width - 1) / 2 if self.cx is None else self.cx
        cy = (height - 1) / 2 if self.cy is None else self.cy
        return self.focal, self.focal_y or self.focal, cx, cy
