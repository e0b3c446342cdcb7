"""Finds the range of a scene's disparities."""

import math

import numpy as np

from lestereo_gpu.stages.corners import percentiles
from lestereo_gpu.stages.rough_match import in_patches, rough_match

_MOST_COSTS = 30_000_000
_FURTHER, _NEARER = 0.15, 0.4  # of the width: how far beyond the corners' range to look
_BEYOND_INFINITY = 2  # pixels, for the error of a calibration
_SURE_MARGIN = 0.3
_SMALLEST_OBJECT = 24  # pixels of the reduced image


def find_range(
    left: np.ndarray, right: np.ndarray, seen: np.ndarray, doffs: float | None, threads: int = 1
) -> tuple[int, int]:
    """From two grey images and the disparities of their matched corners.

    Corners miss small or plain objects, so a reduced copy is matched densely far beyond them. The
    range then covers every patch that both views are sure of. `doffs` is the disparity of infinity,
    negated, if a calibration gives it.
    """
    width = left.shape[1]
    low, high = percentiles(seen, 3, 97) if len(seen) else (0.0, 0.0)
    furthest = 1 - width
    if doffs is not None and len(seen) and low >= -doffs:  # the corners bear the calibration out
        furthest = max(math.floor(-doffs) - _BEYOND_INFINITY, furthest)
    search = max(low - _FURTHER * width, furthest), min(high + _NEARER * width, width - 1)
    rough, _ = rough_match(left, right, *search, _MOST_COSTS, threads)
    step = width / rough.disparity.shape[1]

    sure = in_patches(rough.disparity / step, rough.margin > _SURE_MARGIN, _SMALLEST_OBJECT)
    values = rough.disparity[sure]
    if values.size:
        low = min(float(values.min()), low if len(seen) else math.inf)
        high = max(float(values.max()), high if len(seen) else -math.inf)
    elif not len(seen):
        high = width / 4  # nothing matches, so any range is as good
    # A floor runs on to the edge of the image, where nothing is sure, so the near end gets more.
    below, above = (share * (high - low) + step + 1 for share in (0.08, 0.16))
    # Nothing lies beyond infinity, so a scene that stays above zero needs no negative margin.
    floor = max(0, furthest) if low >= -step / 2 else furthest
    if 0 < low < (high - low) / 2:
        low = 0  # it costs little, and a plain, far wall gives nothing to be sure of
    return max(math.floor(low - below), floor), min(math.ceil(high + above), width - 1)
