"""Gives rejected pixels the plane of the surface behind them."""

import cv2
import numpy as np

from lestereo_gpu.model.planes import at_depth_edges, coordinates, disparities

_POOLED, _PIXELS = 31, 400_000  # the side of a window, in an image of up to that size
_STEEPEST, _OWN_WEIGHT = 0.5, 0.02


def nearest_in_row(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns of the mask's closest pixels to the left and right; -1 and the width for none."""
    width = mask.shape[1]
    columns = np.arange(width, dtype=np.int32)
    before = np.maximum.accumulate(np.where(mask, columns, -1), axis=1)
    return before, np.minimum.accumulate(np.where(mask, columns, width)[:, ::-1], axis=1)[:, ::-1]


def fill_from_behind(planes: np.ndarray, valid: np.ndarray, nearer: int) -> np.ndarray:
    """Each invalid pixel takes the plane of the closest valid one to its left or right, whichever
    puts it further away. `nearer` is +1 where disparities grow towards the camera, else -1."""
    width = valid.shape[1]
    y, x = np.divmod(np.flatnonzero(~valid & valid.any(axis=1, keepdims=True)), width)
    before, after = (columns[y, x] for columns in nearest_in_row(valid))
    left = planes[y, np.where(before >= 0, before, after)]
    right = planes[y, np.where(after < width, after, before)]
    gap = left - right
    left_is_further = nearer * (gap[:, 0] * x + gap[:, 1] * y + gap[:, 2]) < 0
    filled = planes.copy()
    filled[y, x] = np.where(left_is_further[:, None], left, right)
    return filled


def pooling_side(pixels: int) -> int:
    return int(round(_POOLED * max(pixels / _PIXELS, 1) ** 0.5) | 1)


def with_pooled_slopes(planes: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Each plane turned about its pixel to the mean slopes of the smooth, valid pixels around.
    One cell's own slopes are too noisy to carry across a hole."""
    disparity, side = disparities(planes), pooling_side(valid.size)
    smooth = valid & (abs(planes[..., 0]) < _STEEPEST) & ~at_depth_edges(disparity)
    weight = smooth.astype(np.float32)
    total = cv2.blur(weight, (side, side)) + _OWN_WEIGHT
    a, b = (
        (cv2.blur(slope * weight, (side, side)) + _OWN_WEIGHT * slope) / total
        for slope in (planes[..., 0], planes[..., 1])
    )
    x, y = coordinates(*valid.shape)
    return cv2.merge([a, b, disparity - a * x - b * y])
