"""Signs, at each pixel, that a final disparity is right or wrong. Each spans about 0 to 1."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.backends.cpu.features import robust_term
from lestereo_gpu.backends.cpu.rough_match import from_photos
from lestereo_gpu.model.maps import Maps, Rough, enlarged
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import DEPTH_STEP, at_matches
from lestereo_gpu.model.view import FeatureTerm
from lestereo_gpu.stages.rough_match import plan_search

Cues = Iterator[tuple[str, np.ndarray]]

_RIVALS = 8  # pixels searched beyond the map's own range, so that margins mean something
_LOOSE_PENALTIES = 6, 40, 0, 4  # smooth little, and so show where the images alone decide
_EDGE_POWER = 20  # in squared grey levels: what `_within_edges` does not smooth across


class Evidence(NamedTuple):
    maps: Maps
    images: Pair[np.ndarray]  # uint8, H x W x 3
    rough: Rough | None  # the left view's, if the run started from one
    present: np.ndarray | None
    guessed: np.ndarray  # bool: where the images decide nothing


def cues(evidence: Evidence) -> Cues:
    """One at a time, because a large photo's would not fit in memory together."""
    maps, photos = evidence.maps, evidence.images.map(lambda i: Photo(i.astype(np.float32)))
    levels = photos.left.grey
    yield from _agreement(maps, evidence.rough, photos)
    yield from _distinctness(maps.disparity, robust_term(photos), levels)
    yield from _shape(maps, levels)
    yield "brightness", _squashed(levels, 40)
    fine, coarse = (_around(abs(levels - _around(levels, side)), 21) for side in (3, 9))
    yield "sharpness", fine / (fine + coarse + 0.1)


def near_depth_edges(disparity: np.ndarray) -> np.ndarray:
    return _swing(disparity, 9) > DEPTH_STEP


def _agreement(maps: Maps, rough: Rough | None, photos: Pair[Photo]) -> Cues:
    """Between the two views, and with rough matches."""
    disparity, levels, shape = maps.disparity, photos.left.grey, photos.left.shape
    span = Range(float(disparity.min()), float(disparity.max()))
    rough = rough or from_photos(photos, plan_search(shape, span.widened(_RIVALS))).left
    margin = enlarged(rough.margin, shape)
    departure = np.fmin(abs(disparity - rough.filled(shape, 1)), 2) / 2
    sure = ((maps.gap < 0.5) & (departure < 0.3) & (margin > 0.35)).astype(np.float32)
    yield "views differ", _within_edges(levels, np.minimum(maps.gap, 1), 15)
    yield "rough margin", _around(margin, 61)
    yield "sure around", np.sqrt(_around(sure, 61))

    loose = from_photos(photos, plan_search(shape, span)._replace(penalties=_LOOSE_PENALTIES)).left
    departure = _squashed(np.fmin(abs(loose.filled(shape, 1) - disparity), 9), 1)
    yield "loose match differs", _within_edges(levels, departure, 15)


def _distinctness(disparity: np.ndarray, term: FeatureTerm, levels: np.ndarray) -> Cues:
    """How well the images match at this surface, and at ones just before and behind it."""
    other = term.other.astype(np.float32)

    def cost(shift: float) -> np.ndarray:
        return term.costs(at_matches(other, disparity + np.float32(shift)))

    here = cost(0)
    nearby, rivals = _around(here, 7), np.minimum(_around(cost(-1.5), 7), _around(cost(1.5), 7))
    yield "cost", _within_edges(levels, here, 5)
    yield "cost nearby", nearby
    yield "lead over near rivals", np.tanh((rivals - nearby) / (nearby + 0.05))
    gains = [_within_edges(levels, cost(shift) - here, 45) for shift in (-4, 4)]
    yield "lead on this surface", np.tanh(4 * np.minimum(*gains))


def _shape(maps: Maps, levels: np.ndarray) -> Cues:
    """Nearer surfaces tend to spread over their edges, and guessed ones are ragged."""
    disparity = maps.disparity
    lowest = cv2.erode(disparity, np.ones((61, 61), np.uint8))
    yield "stands out", _squashed(disparity - lowest, 8)
    yield "on both edges", _squashed(_swing(levels, 3), 20) * _squashed(_swing(disparity, 3), 2)
    smoothed = _within_edges(levels, disparity, 5)
    yield "off the image's edges", _squashed(abs(smoothed - disparity), 1)
    roughness = np.minimum(abs(disparity - cv2.medianBlur(disparity, 5)), 2)
    yield "ragged", _squashed(_around(roughness, 9), 0.03)
    a, b = maps.planes[..., 0], maps.planes[..., 1]
    scatter = abs(a - cv2.blur(a, (21, 21))) + abs(b - cv2.blur(b, (21, 21)))
    yield "slopes scatter", _squashed(_around(scatter, 21), 0.05)


def _around(values: np.ndarray, side: int) -> np.ndarray:
    return np.maximum(cv2.blur(values, (side, side)), 0)


def _within_edges(levels: np.ndarray, values: np.ndarray, side: int) -> np.ndarray:
    """A guided filter, with the grey image as its guide."""

    def mean(image: np.ndarray) -> np.ndarray:
        return cv2.blur(image, (side, side))

    level, value = mean(levels), mean(values)
    variance = np.maximum(mean(levels * levels) - level * level, 0)
    slope = (mean(levels * values) - level * value) / (variance + _EDGE_POWER)
    return mean(slope) * levels + mean(value - slope * level)


def _swing(values: np.ndarray, side: int) -> np.ndarray:
    return cv2.morphologyEx(values, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8))


def _squashed(values: np.ndarray, half: float) -> np.ndarray:
    return values / (values + half)
