"""The rough match of both views, from their photos or from a cost volume."""

import cv2
import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.model.consistency import disagreement, matches_in
from lestereo_gpu.model.maps import Rough, in_patches
from lestereo_gpu.model.pair import NEARER, VIEWS, Pair
from lestereo_gpu.model.photo import Photo, shrink
from lestereo_gpu.model.volume import in_view, without_missing
from lestereo_gpu.optimize.backend import Search

_MOST_COSTS_TOGETHER = 40_000_000  # two views at once need twice the memory
_NETWORK_WEIGHT, _NETWORK_OUT_OF_VIEW = 48, 33  # the census cost also runs to 48
_TYPICAL_MARGIN = 0.5  # stands in where none was measured
LEAST_MARGIN = 0.03
_SMALLEST_PATCH = 30  # pixels


def from_photos(photos: Pair[Photo], search: Search, threads: int = 1) -> Pair[Rough]:
    greys, span = photos.map(lambda photo: shrink(photo.grey, search.pixels)), search.span
    present = photos.map(lambda photo: photo.present_at(greys.left.shape))
    volume = search.network and without_missing(
        search.network(greys, span), int(span.low), photos, _NETWORK_OUT_OF_VIEW / _NETWORK_WEIGHT
    )

    def match_view(view: int) -> Rough:
        extra = None if volume is None else _extra_costs(volume, int(span.low), view)
        images = *greys.seen_from(view), *present.seen_from(view)
        first, way = span.seen_from(view).low, (search.light, *search.penalties)
        disparity, margin = native.kernels().rough_match(*images, first, span.layers, *way, extra)
        return Rough(cv2.medianBlur(disparity, 3), margin)

    together = greys.left.size * span.layers < _MOST_COSTS_TOGETHER
    found = VIEWS.map(match_view, threads if together else 1)
    return _checked(found, present, photos.left.shape[1] / greys.left.shape[1])


def from_volume(photos: Pair[Photo], costs: np.ndarray, low: int) -> Pair[Rough]:
    """The lowest cost in a small window."""
    best = np.full((2, *costs.shape[1:]), np.inf, np.float32)
    found, margin = np.zeros_like(best), np.full_like(best[0], _TYPICAL_MARGIN)
    for disparity, layer in enumerate(costs, low):
        seen = in_view(disparity, layer.shape[1])
        means = cv2.blur(layer[:, seen[0]], (7, 7))
        for view, columns in enumerate(seen):
            better = means < best[view, :, columns]
            best[view, :, columns][better] = means[better]
            found[view, :, columns][better] = NEARER[view] * disparity
    present = photos.map(lambda photo: photo.present_at(photo.shape))
    return _checked(VIEWS.map(lambda view: Rough(found[view], margin)), present, 1)


def smallest_patch(pixels: int) -> int:
    return min(_SMALLEST_PATCH, pixels // 20)


def _extra_costs(volume: np.ndarray, first: int, view: int) -> np.ndarray:
    """A view's costs from the left view's volume, as bytes in [y][x][disparity] order."""
    costs = np.full(volume.shape, _NETWORK_OUT_OF_VIEW, np.uint8)
    for index, layer in enumerate(volume):
        columns = in_view(first + index, volume.shape[2])
        rounded = layer[:, columns[0]].clip(0, 1) * _NETWORK_WEIGHT + 0.5
        costs[-1 - index if view else index, :, columns[view]] = rounded
    return np.ascontiguousarray(costs.transpose(1, 2, 0))


def _checked(found: Pair[Rough], present: Pair[np.ndarray], scale: float) -> Pair[Rough]:
    def check(view: int) -> Rough:
        (disparity, margin, _), other = found.seen_from(view)
        trusted = (disagreement(disparity, other.disparity) <= 1) & (margin >= LEAST_MARGIN)
        trusted &= present[view] & matches_in(disparity, present[1 - view])
        trusted = in_patches(disparity, trusted, smallest_patch(trusted.size))
        return Rough(disparity * np.float32(scale), np.where(trusted, margin, 0))

    return VIEWS.map(check)
