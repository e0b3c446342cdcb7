"""Checks a cost volume that the user brings."""

import numpy as np

from lestereo_gpu.errors import InputError


def checked_volume(volume: np.ndarray, height: int, width: int, name: object) -> np.ndarray:
    """D x H x W float32. A mapped file stays mapped."""
    if volume.ndim != 3 or volume.shape[1:] != (height, width) or not len(volume):
        hint = ""
        if volume.ndim == 3 and volume.shape[:2] == (height, width):
            hint = ": it looks like (H, W, D), so transpose it with axes (2, 0, 1)"
        raise InputError(f"{name} has shape {volume.shape}, expected (D, {height}, {width}){hint}")
    if volume.dtype.kind not in "uif":
        raise InputError(f"{name} holds {volume.dtype}, expected float32")
    return np.require(volume, np.float32, ["C", "A"])


def typical_best_cost(volume: np.ndarray, first: int, direction: int, name: object) -> float:
    """The median of the pixels' lowest costs. Raises if an entry in view is not finite."""
    width = volume.shape[2]
    best = np.full(volume.shape[1:], np.inf, np.float32)
    for index, layer in enumerate(volume):
        disparity = first + direction * index
        columns = slice(max(disparity, 0), width + min(disparity, 0))
        if not np.isfinite(layer[:, columns]).all():
            y, x = np.argwhere(~np.isfinite(layer[:, columns]))[0]
            raise InputError(
                f"{name} holds NaN or infinity at disparity {disparity * direction}, "
                f"x={x + columns.start}, y={y}, which is in view: expected finite costs of shape "
                f"{volume.shape} in [d][y][x] order"
            )
        np.minimum(best[:, columns], layer[:, columns], out=best[:, columns])
    return float(np.median(best[np.isfinite(best)]))
