"""How likely each disparity is to be within a pixel of the truth."""

from collections.abc import Iterator

import cv2
import numpy as np

from lestereo_gpu.geometry.coarse import TYPICAL_MARGIN, Rough
from lestereo_gpu.postprocess.finish import Finished

# The log-odds of an error are a weighted sum of cues. docs/method.md says how they were fitted.
_BIAS = -3.2


def confidence(
    final: Finished,
    costs: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    start: Rough | None,
    inside: np.ndarray | None,
) -> np.ndarray:
    """From 0 to 1."""
    grey = cv2.cvtColor(left, cv2.COLOR_RGB2GRAY).astype(np.float32)
    rough = final.disparity if start is None else start.filled(*grey.shape, 1)
    margin = np.full_like(grey, TYPICAL_MARGIN) if start is None else start.margins(*grey.shape)
    odds = np.full_like(grey, _BIAS)
    for weight, cue in _cues(final, costs, grey, rough, margin):
        odds += weight * cue
    sureness = 1 / (1 + np.exp(odds))
    return sureness if inside is None else sureness * inside


def _cues(
    final: Finished, costs: np.ndarray, grey: np.ndarray, rough: np.ndarray, margin: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Each from 0 to 1, with its weight."""
    disparity = final.disparity

    def around(values: np.ndarray, side: int) -> np.ndarray:
        return np.maximum(cv2.blur(values.astype(np.float32, copy=False), (side, side)), 0)

    def swing(values: np.ndarray, side: int) -> np.ndarray:
        return cv2.morphologyEx(values, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8))

    def squashed(values: np.ndarray, half: float) -> np.ndarray:
        return values / (values + half)

    # The two views, and the two matchers, disagree.
    departure = np.fmin(abs(disparity - rough), 2) / 2
    yield 2.5, np.sqrt(around(np.minimum(final.gap, 1), 11))
    yield 0.7, departure
    yield 2.5, 1 - np.sqrt(around((final.gap < 0.5) & (departure < 0.3) & (margin > 0.35), 61))

    # Another surface would do nearly as well, more so here than nearby.
    yield 3.3, 1 - around(margin, 5)
    yield -1.9, 1 - around(margin, 21)

    # The pixel is on a depth edge, where colours mix and the nearer surface tends to spread.
    contrast = squashed(swing(grey, 3), 20)
    yield 2.9, contrast * squashed(swing(disparity, 3), 2)
    yield -1.1, squashed(swing(disparity, 9), 2)
    yield 1.2, squashed(disparity - cv2.erode(disparity, np.ones((21, 21), np.uint8)), 4)
    yield (
        1.9,
        squashed(around(np.minimum(abs(disparity - cv2.medianBlur(disparity, 5)), 2), 9), 0.03),
    )

    # There is little to match: a plain, dark area is cheap at any disparity.
    yield -1.2, contrast
    yield -2.1, squashed(grey, 40)
    yield -2.8, squashed(around(costs, 9), max(float(np.median(costs[::4, ::4])), 1e-6))
