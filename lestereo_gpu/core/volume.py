"""A cost volume that the user brings. Volumes are D x H x W, and masks H x W."""

from typing import NamedTuple

import numpy as np

from lestereo_gpu.core.pair import Pair
from lestereo_gpu.errors import InputError


class Volume(NamedTuple):
    costs: np.ndarray  # float32, D x H x W
    name: object  # for messages


def check_volume(costs: np.ndarray, shape: tuple[int, int], name: object) -> Volume:
    """A mapped file stays mapped."""
    if costs.shape[1:] != shape or not len(costs):
        hint = ""
        if costs.shape[:-1] == shape:
            hint = ": it looks like (H, W, D), so transpose it with axes (2, 0, 1)"
        expected = f"(D, {shape[0]}, {shape[1]})"
        raise InputError(f"{name} has shape {costs.shape}, expected {expected}{hint}")
    if costs.dtype.kind not in "uif":
        raise InputError(f"{name} holds {costs.dtype}, expected float32")
    return Volume(np.require(costs, np.float32, ["C", "A"]), name)


def in_view(disparity: int, width: int) -> tuple[slice, slice]:
    """The columns that have a match at this disparity, and those matches."""
    start, stop = max(disparity, 0), width + min(disparity, 0)
    return slice(start, stop), slice(start - disparity, stop - disparity)


def mask_volume(
    costs: np.ndarray, low: int, nearer: int, masks: Pair[np.ndarray], value: float
) -> np.ndarray:
    """A copy of a D x H x W volume that has `value` wherever a pixel or its match is missing.
    `masks` are the volume's own view's and then the other's."""
    costs = np.array(costs)
    for disparity, layer in enumerate(costs, low):
        here, there = in_view(nearer * disparity, layer.shape[1])
        layer[:, here][~(masks.left[:, here] & masks.right[:, there])] = value
    return costs


def typical_best_cost(volume: Volume, low: int, nearer: int, present: np.ndarray) -> float:
    """The median of these pixels' lowest costs. Raises if an entry in view is not finite."""
    best = np.full(volume.costs.shape[1:], np.inf, np.float32)
    for disparity, layer in enumerate(volume.costs, low):
        columns = in_view(nearer * disparity, layer.shape[1])[0]
        if not np.isfinite(layer[:, columns]).all():
            y, x = np.argwhere(~np.isfinite(layer[:, columns]))[0]
            raise InputError(
                f"{volume.name} holds NaN or infinity at disparity {disparity}, "
                f"x={x + columns.start}, y={y}, which is in view: expected finite costs of shape "
                f"{volume.costs.shape} in [d][y][x] order"
            )
        np.minimum(best[:, columns], layer[:, columns], out=best[:, columns])
    counted = best[np.isfinite(best) & present]
    return float(np.median(counted)) if counted.size else 0.0
