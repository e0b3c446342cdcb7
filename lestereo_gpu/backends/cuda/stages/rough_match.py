"""The rough match of both views, and its large patches."""

import math
from typing import Any

import cupy
import numpy as np

from lestereo_gpu.backends.cpu.rough_match import LEAST_MARGIN, smallest_patch
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.stages.filters import resized
from lestereo_gpu.backends.cuda.structs import SEARCH, record
from lestereo_gpu.backends.cuda.tiling import Blocks
from lestereo_gpu.errors import DeviceMemoryError
from lestereo_gpu.model.maps import Rough
from lestereo_gpu.model.pair import VIEWS, Pair
from lestereo_gpu.model.photo import Photo, shrunk_shape
from lestereo_gpu.optimize.backend import Search


def path_bytes(shape: tuple[int, int], search: Search) -> int:
    """Of the costs along all paths, which are one view's at a time."""
    pixels = math.prod(shrunk_shape(*shape, search.pixels))
    return pixels * (4 if search.light else 8) * (search.span.layers + 3 & ~3)


def rough_match(card: Card, photos: Pair[Photo], search: Search) -> Pair[Rough]:
    shape, layers = shrunk_shape(*photos.left.shape, search.pixels), search.span.layers
    paths, reach, weight = (4, 2, 2) if search.light else (8, 3, 1)
    a_warp = 2 * (4 * (layers + 3 & ~3) + 24)  # bytes of shared memory, for its two walks
    if not (warps := min(card.shared_bytes // a_warp, 4)):
        raise DeviceMemoryError(f"{layers} disparities do not fit the GPU's shared memory")
    walks, count = Blocks(32 * warps, warps * a_warp, paths), -(-max(shape) // (2 * warps))
    greys = photos.map(lambda photo: card.draw("shrink", shape, photo.grey))
    present = photos.map(
        lambda photo: (
            None if photo.present is None else card.draw("shrink_mask", shape, photo.present)
        )
    )
    codes = VIEWS.map(lambda v: card.draw("census_codes", shape, greys[v], present[v], reach))
    costs = cupy.empty(path_bytes(photos.left.shape, search), np.uint8)

    def match_view(view: int) -> Rough:
        way = record(
            SEARCH, search.span.seen_from(view).low, layers, paths, weight, search.penalties
        )
        card.launch("walk_paths", count, walks, greys[view], *codes.seen_from(view), way, costs)
        disparity, margin = (cupy.empty(shape, np.float32) for _ in range(2))
        card.draw("choose_disparity", (shape[0], 8 * shape[1]), costs, way, disparity, margin)
        return Rough(card.draw("median_of_nine", shape, disparity), margin)

    def check(view: int) -> Rough:
        (disparity, margin, _), other = found.seen_from(view)
        masks = present.seen_from(view)
        margin = card.draw("check_rough", shape, disparity, margin, other.disparity, *masks)
        trusted = sure(card, Rough(disparity, margin), LEAST_MARGIN, 1, smallest_patch(margin.size))
        scale = photos.left.shape[1] / shape[1]
        return Rough(*card.draw("scale_rough", shape, disparity, margin, trusted, scale))

    found = VIEWS.map(match_view)
    return VIEWS.map(check)


def sure(card: Card, rough: Rough, least_margin: float, unit: float, smallest: int) -> Any:
    (disparity, margin, period), shape = rough, rough.margin.shape
    steps = card.draw("patch_steps", shape, disparity, unit, margin, least_margin, period)
    earlier, sizes = card.draw("begin_patches", shape, steps)
    card.draw("join_patches", shape, steps, earlier)
    card.draw("count_patches", shape, smallest, earlier, sizes)
    return card.draw("large_patches", shape, steps, sizes, smallest, earlier)


def filled(card: Card, rough: Rough, shape: tuple[int, int], nearer: int) -> Any:
    small = card.draw("fill_rough", rough.margin.shape, rough.disparity, rough.margin, nearer)
    return resized(card, small, shape)


def in_settled_period(card: Card, planes: Any, rough: Rough) -> Any:
    return card.draw("restore_period", planes.shape, planes, rough.period, rough.disparity)
