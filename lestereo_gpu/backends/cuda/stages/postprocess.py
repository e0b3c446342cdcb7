"""Post-processing: the consistency check, walls, the fill, and the colour-weighted median."""

from functools import partial
from typing import Any

import cupy
import numpy as np

from lestereo_gpu.backends.cpu.postprocess import (
    MOST_AVERAGED,
    TRUST_IN_RIMS,
    for_trimming,
    seeks_walls,
)
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.stages.evidence import shared_detail
from lestereo_gpu.backends.cuda.stages.filters import box_mean, sampled
from lestereo_gpu.backends.cuda.stages.views import as_argument, disparities, robust_term
from lestereo_gpu.model.fill import pooling_side
from lestereo_gpu.model.maps import Maps, RawMaps
from lestereo_gpu.model.view import FeatureTerm
from lestereo_gpu.model.walls import MOST_COST, Walls, find_walls
from lestereo_gpu.settings import Settings

_MOST_NEIGHBOURS = 200_000_000  # that one launch of the median weighs, for a display's watchdog


def postprocess(card: Card, raw: RawMaps, settings: Settings) -> Maps:
    shape, tolerance = raw.planes.shape, settings.consistency
    limits = tolerance, MOST_AVERAGED * tolerance if settings.average_views else -1
    masks = raw.photos.map(lambda photo: photo.present)
    planes, gap, valid = card.draw("check_views", shape, raw.planes, raw.other, *masks, *limits)
    if raw.other is not None:
        known, colours = valid, raw.photos.left.colours
        kept, earlier = None, raw.earlier
        if earlier:
            kept = card.draw("find_kept", shape, raw.planes, earlier.raw, earlier.stale, valid)
        if seeks_walls(raw, settings):
            maps = Maps(planes, disparities(card, planes), valid, gap)
            support = partial(shared_detail, card, raw.photos, maps.disparity, valid)
            if walls := find_walls(
                raw.photos.left, maps, raw.nearer, partial(sampled, card), support
            ):
                known = build_walls(card, maps, walls, robust_term(card, raw.photos))
        if earlier:
            known = card.draw(
                "keep_planes", shape, earlier.final, kept, known, tolerance, planes, valid
            )
        planes = weighted_median(card, filled(card, planes, known, raw), colours, known, settings)
        if settings.trim_edges:
            trust, smooth = card.draw("find_rims", shape, planes, kept, raw.nearer, TRUST_IN_RIMS)
            trimmed = weighted_median(card, planes, colours, smooth, for_trimming(settings), trust)
            card.draw("drop_moved", shape, planes, trimmed, tolerance, valid)
            planes = trimmed
    return Maps(planes, card.draw("clip_planes", shape, *raw.span, planes), valid, gap)


def build_walls(card: Card, maps: Maps, walls: Walls, term: FeatureTerm) -> Any:
    """Changes the maps' planes and valid pixels. Returns those that need no filling."""
    (planes, _, valid, _), shape = maps, maps.valid.shape
    found = *map(card.resident, (walls.areas, walls.sure, walls.planes)), walls.tolerance
    sums = card.upload(np.zeros((len(walls.planes), 2), np.uint64))
    card.draw("judge_walls", shape, planes, valid, *found, as_argument(term), sums)
    return card.draw("build_walls", shape, *found, sums, MOST_COST, planes, valid)


def filled(card: Card, planes: Any, known: Any, raw: RawMaps) -> Any:
    shape, sources = known.shape, cupy.empty((*known.shape, 8), np.int32)
    means = box_mean(
        card, card.draw("weigh_slopes", shape, planes, known), pooling_side(known.size)
    )
    pooled = card.draw("pool_slopes", shape, planes, means)
    card.draw("find_sources", (8, max(shape)), known, sources)
    ballot = raw.photos.left.colours, raw.other, raw.nearer, *raw.span.widened(1)
    return card.draw("fill_holes", shape, planes, pooled, known, sources, *ballot)


def weighted_median(
    card: Card, planes: Any, colours: Any, known: Any, settings: Settings, trust: Any = None
) -> Any:
    (height, width), filtered = known.shape, cupy.empty(planes.shape, np.float32)
    window = settings.median_radius, 1 / settings.gamma
    rows = max(_MOST_NEIGHBOURS // (width * (2 * settings.median_radius + 1) ** 2), 1)
    for top in range(0, height, rows):
        band = filtered[top : top + rows]
        card.draw("weighted_median", band.shape, planes, trust, colours, known, *window, top, band)
    return filtered
