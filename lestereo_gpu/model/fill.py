"""Gives rejected pixels the plane of the surface behind them."""

import numpy as np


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
