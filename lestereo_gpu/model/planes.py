"""Plane labels: H x W x 3 arrays of (a, b, c), with disparity = a * x + b * y + c."""

from functools import cache

import cv2
import numpy as np

from lestereo_gpu.model.pair import Range

DEPTH_STEP = 1.5  # pixels between neighbours, beyond which they lie on two surfaces
_FLAT = 0.1  # root mean square distance from a fitted plane, in pixels


def coordinates(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """x as a row and y as a column, to broadcast over an image."""
    return np.arange(width, dtype=np.float32)[None], np.arange(height, dtype=np.float32)[:, None]


def disparities(planes: np.ndarray) -> np.ndarray:
    x, y = coordinates(*planes.shape[:2])
    return planes[..., 0] * x + planes[..., 1] * y + planes[..., 2]


def at_matches(image: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """The other view's image, interpolated at each pixel's match."""
    x, y = coordinates(*disparity.shape)
    columns, rows = np.float32(x - disparity), np.broadcast_to(y, disparity.shape).copy()
    return cv2.remap(image, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def at_depth_edges(disparity: np.ndarray) -> np.ndarray:
    return cv2.morphologyEx(disparity, cv2.MORPH_GRADIENT, None) > DEPTH_STEP


def level(disparity: np.ndarray) -> np.ndarray:
    """Planes that face the camera; at 0 where the disparity is unknown."""
    planes = np.zeros((*disparity.shape, 3), np.float32)
    planes[..., 2] = np.nan_to_num(disparity)
    return planes


def _fitted(disparity: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares plane of each pixel's window, and its mean squared residual."""

    def box(values: np.ndarray) -> np.ndarray:
        return cv2.blur(values, (side, side), borderType=cv2.BORDER_CONSTANT)

    @cache
    def inside(shape: tuple[int, ...]) -> np.ndarray:
        return box(np.ones(shape))

    def mean(values: np.ndarray) -> np.ndarray:
        return box(values) / inside(values.shape)

    d = disparity.astype(np.float64)  # the variances are small differences of large sums
    centre = mean(d)
    offset, residual = centre.copy(), mean(d * d) - centre**2
    planes = np.empty((*d.shape, 3), np.float32)
    # A window is a rectangle even at the border, so its two slopes are independent.
    for axis, position in enumerate(coordinates(*d.shape)):
        along = position.astype(np.float64)
        middle = mean(along)
        variance = np.maximum(mean(along**2) - middle**2, 1e-3)  # an image may be one row
        slope = (mean(along * d) - middle * centre) / variance
        planes[..., axis] = slope
        offset -= slope * middle
        residual -= slope**2 * variance
    planes[..., 2] = offset
    return planes, residual


def pooled(planes: np.ndarray) -> np.ndarray:
    """Each plane refitted to the disparities of the largest flat window around it, if any.

    A plane fitted to a few pixels has a far noisier slope than disparity.
    """
    disparity, result = disparities(planes), planes.copy()
    for side in (9, 21, 61):
        fit, residual = _fitted(disparity, side)
        np.copyto(result, fit, where=residual[..., None] < _FLAT**2)
    return result


def clip(planes: np.ndarray, span: Range) -> np.ndarray:
    """Shift, in place, the planes whose pixel is out of the range. Returns the disparities."""
    disparity = disparities(planes)
    clipped = disparity.clip(*span)
    planes[..., 2] += clipped - disparity
    return clipped
