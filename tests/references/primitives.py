"""The primitives of `Device`. These return their results."""

import numpy as np

from lestereo_gpu.expansion.grid import STEPS
from references.common import colour_distance, inside, plane_at, stack, under
from references.energy import raw_costs


def box_filter(values, radius):
    padding = [(radius, radius)] * 2 + [(0, 0)] * (values.ndim - 2)
    padded = np.pad(values.astype(float), padding, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (2 * radius + 1,) * 2, (0, 1))
    return windows.mean(axis=(-2, -1))


def resize_area(values, shape):
    for new in shape:
        edges, starts = np.linspace(0, len(values), new + 1)[:, None], np.arange(len(values))
        overlaps = np.diff((edges - starts).clip(0, 1), axis=0)
        values = np.tensordot(overlaps * new / len(values), values, 1).swapaxes(0, 1)
    return values


def resize_nearest(values, shape):
    return under(values, shape)


def weighted_median(planes, colours, kept, radius, gamma, weights=None):
    filtered, weights = planes.copy(), np.ones(kept.shape) if weights is None else weights
    for y, x in np.argwhere(~kept):
        around = np.s_[max(y - radius, 0) : y + radius + 1, max(x - radius, 0) : x + radius + 1]
        says = weights[around] * np.exp(-colour_distance(colours[around], colours[y, x]) / gamma)
        candidates = planes[around].reshape(-1, 3)
        order = plane_at(candidates, x, y).argsort(kind="stable")
        middle = np.searchsorted(says.ravel()[order].cumsum(), says.sum() / 2)
        filtered[y, x] = candidates[order[middle]]
    return filtered


def sgm(cost, greys, params):
    views = (_block_costs(cost, params, view, greys[0].shape) for view in (0, 1))
    return tuple(_winners(_path_totals(c, g, params)) for c, g in zip(views, greys, strict=True))


def _block_costs(cost, params, view, shape):
    """h x w x D bytes: the mean over the first and the middle row of each block."""
    block, (low, high), layers = params.block, params.disparity_range, []
    sampled = np.arange(0, cost.size[0], block // 2)
    rows = sampled // block == np.arange(shape[0])[:, None]
    for disparity in range(int(low), int(high) + 1):
        raw = raw_costs(cost, np.full(cost.size, disparity))[sampled]
        left = np.arange(shape[1] * block) + view * disparity
        in_view = inside(raw, left) & inside(raw, left - disparity)
        raw = np.where(in_view, raw[:, left * in_view], params.out_of_view)
        layers.append((rows / rows.sum(1, keepdims=True) @ raw).reshape(*shape, block).mean(2))
    return (params.scale * stack(*layers) + 0.49).clip(0, 255).astype(int)


def _path_totals(costs, grey, params):
    (p1, p2, p1_edge, p2_edge), (height, width), totals = params.penalties, grey.shape, 0
    for dx, dy in STEPS[: params.num_paths]:
        path = costs.copy()
        for y in range(height)[:: dy or 1]:
            for x in range(width)[:: dx or 1]:
                if 0 <= x - dx < width and 0 <= y - dy < height:
                    before = path[y - dy, x - dx] - path[y - dy, x - dx].min()
                    contrast = int(abs(grey[y, x] - grey[y - dy, x - dx]))
                    small = int(p1 * p1_edge / (p1_edge + contrast))
                    large = max(int(p2 * p2_edge / (p2_edge + contrast)), small)
                    beside = np.r_[large, before, large] + small
                    path[y, x] += np.minimum(np.minimum(beside[:-2], beside[2:]), before).clip(
                        0, large
                    )
        totals = totals + path
    return totals


def _winners(totals):
    best, least, layers = totals.argmin(axis=2), totals.min(axis=2), np.arange(totals.shape[2])
    before, after = (totals.sum(2, where=layers == best[..., None] + k) for k in (-1, 1))
    offset = (before - after) / (2 * (np.maximum(before, after) - least).clip(1))
    rival = totals.min(axis=2, where=abs(layers - best[..., None]) > 1, initial=1 << 14)
    return stack(best + offset * (best > 0) * (best < layers[-1]), 1 - (least + 1) / (rival + 1))
