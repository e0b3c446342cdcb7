"""Signs, at each pixel, that a final disparity is right or wrong. Each spans about 0 to 1."""

from collections.abc import Iterator

import cv2
import numpy as np

from lestereo_gpu.backends.cpu.features import robust_term
from lestereo_gpu.backends.cpu.rough_match import from_photos
from lestereo_gpu.model.maps import Evidence, Maps, Rough, enlarged
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import DEPTH_STEP, at_matches
from lestereo_gpu.model.view import FeatureTerm
from lestereo_gpu.optimize.backend import Jury

Cues = Iterator[tuple[str, np.ndarray]]

EDGE_POWER = 20  # in squared grey levels: what `_within_edges` does not smooth across


def confidence(evidence: Evidence, jury: Jury) -> np.ndarray:
    odds = np.full_like(evidence.maps.disparity, jury.bias)
    for name, cue in cues(evidence, jury):
        odds += jury.weights[name] * cue
    return confidence_from(odds, ceiling(evidence, jury))


def ceiling(evidence: Evidence, jury: Jury) -> np.ndarray:
    filled, at_an_edge, guessed = map(np.float32, jury.ceilings)
    most = np.where(_swing(evidence.maps.disparity, 9) > DEPTH_STEP, at_an_edge, filled)
    most[evidence.maps.valid], most[evidence.guessed] = 1, guessed
    return most if evidence.present is None else most * evidence.present


def confidence_from(odds: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Under a ceiling, pixels keep their order."""
    return most * (0.5 - 0.5 * np.tanh(odds / 2))


def cues(evidence: Evidence, jury: Jury) -> Cues:
    """In the order of kernels/confidence.cu. One at a time, because a large photo's would not
    fit in memory together."""
    maps, photos = evidence.maps, evidence.images.map(lambda i: Photo(i.astype(np.float32)))
    levels = photos.left.grey
    yield from _agreement(maps, evidence.rough, photos, jury)
    yield from _distinctness(maps.disparity, robust_term(photos), levels)
    yield from _shape(maps, levels)
    yield "brightness", _squashed(levels, 40)
    fine, coarse = (_around(abs(levels - _around(levels, side)), 21) for side in (3, 9))
    yield "sharpness", fine / (fine + coarse + 0.1)


def _agreement(maps: Maps, rough: Rough | None, photos: Pair[Photo], jury: Jury) -> Cues:
    """Between the two views, and with rough matches."""
    disparity, levels, shape = maps.disparity, photos.left.grey, photos.left.shape
    rough = rough or from_photos(photos, jury.wide).left
    margin = enlarged(rough.margin, shape)
    departure = np.fmin(abs(disparity - rough.filled(shape, 1)), 2) / 2
    sure = ((maps.gap < 0.5) & (departure < 0.3) & (margin > 0.35)).astype(np.float32)
    yield "views differ", _within_edges(levels, np.minimum(maps.gap, 1), 15)
    yield "rough margin", _around(margin, 61)
    yield "sure around", np.sqrt(_around(sure, 61))

    loose = from_photos(photos, jury.loose).left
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
    slope = (mean(levels * values) - level * value) / (variance + EDGE_POWER)
    return mean(slope) * levels + mean(value - slope * level)


def _swing(values: np.ndarray, side: int) -> np.ndarray:
    return cv2.morphologyEx(values, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8))


def _squashed(values: np.ndarray, half: float) -> np.ndarray:
    return values / (values + half)
