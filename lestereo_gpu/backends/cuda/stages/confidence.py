"""The cues of a final map, and the confidence that they give."""

from typing import Any

import numpy as np

from lestereo_gpu.backends.cpu.cues import EDGE_POWER
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.stages.filters import box_mean, lowest
from lestereo_gpu.backends.cuda.stages.photos import device_photo
from lestereo_gpu.backends.cuda.stages.rough_match import filled, rough_match
from lestereo_gpu.backends.cuda.stages.views import as_argument, robust_term
from lestereo_gpu.backends.cuda.structs import CEILINGS, record
from lestereo_gpu.model.maps import Evidence
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.optimize.backend import Jury


def confidence(card: Card, evidence: Evidence, jury: Jury) -> Any:
    maps, weights = evidence.maps, np.array(list(jury.weights.values()), np.float32)
    judging = cues(card, evidence, jury), weights, jury.bias, record(CEILINGS, *jury.ceilings)
    masks = maps.valid, evidence.guessed, evidence.present
    return card.draw("weigh_cues", maps.valid.shape, *judging, maps.disparity, *masks)


def cues(card: Card, evidence: Evidence, jury: Jury) -> Any:
    """H x W x 15."""
    (planes, disparity, _, gap), shape = evidence.maps, evidence.guessed.shape
    colours = evidence.images.map(lambda image: card.draw("read_picture", shape, image))
    photos: Pair[Photo] = colours.map(lambda own: device_photo(card, own, None))
    levels, term = photos.left.grey, robust_term(card, photos)

    def draw(kernel: str, *arguments: Any) -> Any:
        return card.draw(kernel, shape, *arguments)

    def around(values: Any, side: int) -> Any:
        return box_mean(card, card.resident(values), side)

    def within_edges(terms: Any, side: int) -> Any:
        lines = draw("guide_lines", around(draw("guide_products", levels, terms), side), EDGE_POWER)
        return draw("guided_terms", levels, around(lines, side))

    rough = evidence.rough or rough_match(card, photos, jury.wide).left
    starts = (
        filled(card, one, shape, 1) for one in (rough, rough_match(card, photos, jury.loose).left)
    )
    sureness, departures = draw("agreement_terms", disparity, gap, rough.margin, *starts)
    agreement = around(sureness, 61), within_edges(departures, 15)
    nearby, own, gains = draw("cost_terms", disparity, as_argument(term))
    distinctness = around(nearby, 7), within_edges(own, 5), within_edges(gains, 45)
    roughness = around(draw("roughness_terms", disparity, levels), 9)
    scatter = draw(
        "scatter_terms", planes, around(planes, 21), levels, around(levels, 3), roughness
    )
    terms = *agreement, *distinctness, roughness, around(scatter, 21)
    return draw(
        "gather_cues", disparity, levels, lowest(card, card.resident(disparity), 61), *terms
    )
