"""Plane labels: H x W x 3 arrays of (a, b, c), with disparity = a * x + b * y + c."""

import numpy as np


def coordinates(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """x as a row and y as a column, to broadcast over an image."""
    return np.arange(width, dtype=np.float32)[None], np.arange(height, dtype=np.float32)[:, None]


def disparities(planes: np.ndarray) -> np.ndarray:
    x, y = coordinates(*planes.shape[:2])
    return planes[..., 0] * x + planes[..., 1] * y + planes[..., 2]


def clip(planes: np.ndarray, low: float, high: float) -> np.ndarray:
    """Shift, in place, the planes whose pixel is out of the range. Returns the disparities."""
    disparity = disparities(planes)
    clipped = disparity.clip(low, high)
    planes[..., 2] += clipped - disparity
    return clipped
