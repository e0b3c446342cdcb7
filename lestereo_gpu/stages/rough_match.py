"""Rough disparities of both views from semi-global matching, at a bounded cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.model.consistency import disagreement
from lestereo_gpu.model.fill import fill_from_behind
from lestereo_gpu.model.photo import shrink
from lestereo_gpu.model.planes import level
from lestereo_gpu.runtime.threads import side_by_side

_MOST_PIXELS = 500_000
_COSTS_PER_PIXEL = 100  # of the full image, so that time and memory do not follow the range
_COSTS_ALWAYS_ALLOWED, MOST_COSTS = 12_000_000, 80_000_000
_PENALTIES = {"step": 24, "jump": 140, "edge": 4}
_LOOSE_PENALTIES = {"step": 6, "jump": 40, "edge": 4}
_PENALTIES_WITH_NETWORK = {"step": 30, "jump": 250, "edge": 4}
_NETWORK_WEIGHT, _NETWORK_OUT_OF_VIEW = 48, 33  # the census cost also runs to 48
_TYPICAL_MARGIN = 0.5  # stands in where none was measured
_LEAST_MARGIN = 0.03
_SMALLEST_PATCH = 30  # pixels

# From two grey images and an inclusive range, to a volume of costs from 0 to 1.
NetworkCosts = Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]


@dataclass(frozen=True)
class Rough:
    """One view, at a reduced size. Disparities are in the full image's pixels."""

    disparity: np.ndarray
    margin: np.ndarray  # by what share the next best surface is worse; 0 where not trusted

    def filled(self, height: int, width: int, nearer: int) -> np.ndarray:
        """At full size, with the holes filled from behind. NaN in rows with nothing trusted."""
        trusted = self.margin > 0
        planes = level(np.where(trusted, self.disparity, np.nan))
        return _enlarged(fill_from_behind(planes, trusted, nearer)[..., 2], height, width)

    def margins(self, height: int, width: int) -> np.ndarray:
        return _enlarged(self.margin, height, width)


def _enlarged(values: np.ndarray, height: int, width: int) -> np.ndarray:
    return cv2.resize(values, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)


def rough_match(
    left: np.ndarray,
    right: np.ndarray,
    low: float,
    high: float,
    most_costs: float = MOST_COSTS,
    threads: int = 1,
    network: NetworkCosts | None = None,
    loose: bool = False,
) -> tuple[Rough, Rough]:
    """From two grey images. The right view's disparities are negated, as in `View`.

    A network's costs are added to the census cost. A `loose` match smooths little, and so shows
    where the images alone decide.
    """
    budget = most_costs
    if network is None:
        budget = min(max(_COSTS_PER_PIXEL * left.size, _COSTS_ALWAYS_ALLOWED), budget)
    share = min((budget / (left.size * (high - low + 1))) ** (2 / 3), 1)
    pair = [
        np.ascontiguousarray(shrink(image, min(int(share * left.size), _MOST_PIXELS)))
        for image in (left, right)
    ]
    width = pair[0].shape[1]
    scale = left.shape[1] / width
    first, last = (
        min(max(end, 1 - width), width - 1)
        for end in (math.floor(low / scale), math.ceil(high / scale))
    )
    volume = network and network(pair[0], pair[1], first, last)

    def match_view(view: int) -> tuple[np.ndarray, np.ndarray]:
        options: dict[str, Any] = _LOOSE_PENALTIES if loose else _PENALTIES
        if volume is not None:
            options = _PENALTIES_WITH_NETWORK | {"extra": _extra_costs(volume, first, view)}
        found = native.kernels().semiglobal(
            pair[view], pair[1 - view], -last if view else first, last - first + 1, **options
        )
        return cv2.medianBlur(found[0], 3), found[1]

    # Two at once need twice the memory, which only a small job can spare.
    together = threads > 1 and pair[0].size * (last - first + 1) < MOST_COSTS / 2
    return _checked(side_by_side(match_view, (0, 1), 2 if together else 1), scale)


def _in_view(disparity: int, width: int) -> tuple[slice, slice]:
    """The left image's columns that have a match at this disparity, and those matches."""
    start, stop = max(disparity, 0), width + min(disparity, 0)
    return slice(start, stop), slice(start - disparity, stop - disparity)


def _extra_costs(volume: np.ndarray, first: int, view: int) -> np.ndarray:
    """A view's costs from the left view's volume, as bytes in [y][x][disparity] order."""
    costs = np.full(volume.shape, _NETWORK_OUT_OF_VIEW, np.uint8)
    for index, layer in enumerate(volume):
        columns = _in_view(first + index, volume.shape[2])
        rounded = layer[:, columns[0]].clip(0, 1) * _NETWORK_WEIGHT + 0.5
        costs[-1 - index if view else index, :, columns[view]] = rounded
    return np.ascontiguousarray(costs.transpose(1, 2, 0))


def rough_from_volume(volume: np.ndarray, low: int) -> tuple[Rough, Rough]:
    """The lowest cost in a small window. A user's volume may know what the images do not show."""
    height, width = volume.shape[1:]
    best = np.full((2, height, width), np.inf, np.float32)
    found = np.zeros_like(best)
    for disparity, layer in enumerate(volume, low):
        seen = _in_view(disparity, width)
        costs = cv2.blur(layer[:, seen[0]], (7, 7))
        for view, columns in enumerate(seen):
            better = costs < best[view, :, columns]
            best[view, :, columns][better] = costs[better]
            found[view, :, columns][better] = -disparity if view else disparity
    return _checked(
        [(disparity, np.full_like(disparity, _TYPICAL_MARGIN)) for disparity in found], 1
    )


def _checked(views: list[tuple[np.ndarray, np.ndarray]], scale: float) -> tuple[Rough, Rough]:
    """From each view's disparities and margins."""
    checked = []
    for (disparity, margin), (other, _) in zip(views, views[::-1], strict=True):
        trusted = (disagreement(disparity, other) <= 1) & (margin >= _LEAST_MARGIN)
        trusted = in_patches(disparity, trusted, min(_SMALLEST_PATCH, trusted.size // 20))
        checked.append(Rough(disparity * np.float32(scale), np.where(trusted, margin, 0)))
    return checked[0], checked[1]


def in_patches(disparity: np.ndarray, mask: np.ndarray, smallest: int) -> np.ndarray:
    """The part of the mask that lies in smooth patches of more than `smallest` pixels."""
    steps = (
        np.where(mask, (disparity - disparity.min()) * 4, -100).clip(None, 32000).astype(np.int16)
    )
    cv2.filterSpeckles(steps, -100, smallest, 4)
    return steps >= 0
