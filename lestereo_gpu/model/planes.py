"""Plane labels: H x W x 3 arrays of (a, b, c), with disparity = a * x + b * y + c."""

import cv2
import numpy as np

_SAME_SURFACE = 0.15  # pixels


def coordinates(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """x as a row and y as a column, to broadcast over an image."""
    return np.arange(width, dtype=np.float32)[None], np.arange(height, dtype=np.float32)[:, None]


def disparities(planes: np.ndarray) -> np.ndarray:
    x, y = coordinates(*planes.shape[:2])
    return planes[..., 0] * x + planes[..., 1] * y + planes[..., 2]


def level(disparity: np.ndarray) -> np.ndarray:
    """Planes that face the camera."""
    planes = np.zeros((*disparity.shape, 3), np.float32)
    planes[..., 2] = disparity
    return planes


def pooled(planes: np.ndarray) -> np.ndarray:
    """Each plane averaged with those around it, as far out as they agree with it.

    A plane fitted to a few pixels has a far noisier slope than disparity.
    """
    disparity, result = disparities(planes), planes.copy()
    for side in (9, 21, 61):
        mean = cv2.blur(planes, (side, side)).reshape(planes.shape)
        agrees = abs(disparities(mean) - disparity) < _SAME_SURFACE
        result[agrees] = mean[agrees]
    return result


def clip(planes: np.ndarray, low: float, high: float) -> np.ndarray:
    """Shift, in place, the planes whose pixel is out of the range. Returns the disparities."""
    disparity = disparities(planes)
    clipped = disparity.clip(low, high)
    planes[..., 2] += clipped - disparity
    return clipped
