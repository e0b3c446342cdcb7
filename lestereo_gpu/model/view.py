"""The problem of one view, as both backends and the NumPy model take it."""

from typing import NamedTuple

import numpy as np

from lestereo_gpu.model.pair import Range


class FeatureTerm(NamedTuple):
    own: np.ndarray  # int16, H x W x 4, within +-16383
    other: np.ndarray
    weights: tuple[float, float]
    caps: tuple[int, int]

    def costs_at(self, x: np.ndarray, y: np.ndarray, disparity: np.ndarray) -> np.ndarray:
        """Of those pixels. The other image's border repeats."""
        last = self.own.shape[1] - 1
        match = (x - disparity).clip(0, last)
        before, fraction = match.astype(int), (match % 1)[..., None]
        after = self.other[y, np.minimum(before + 1, last)]
        matched = (1 - fraction) * self.other[y, before] + fraction * after
        return self._replace(own=self.own[y, x]).costs(matched)

    def costs(self, matched: np.ndarray) -> np.ndarray:
        """From the other image's features at each pixel's match."""
        gaps = abs(self.own - matched)
        leading = np.minimum(gaps[..., 0] + gaps[..., 1] + gaps[..., 2], self.caps[0])
        return self.weights[0] * leading + self.weights[1] * np.minimum(gaps[..., 3], self.caps[1])


class VolumeTerm(NamedTuple):
    """min(the volume interpolated at the disparity, cap)"""

    costs: np.ndarray  # float32, D x H x W
    first: int  # the disparity of layer 0
    direction: int  # what each further layer adds: 1 or -1
    borrowed: bool  # it is the other view's volume, to be read at the match
    cap: float

    def entries(self, layer: np.ndarray) -> np.ndarray:
        """For a layer at each pixel, H x W. Out of view, the nearest column in view stands in."""
        (_, height, width), whole = self.costs.shape, self.first + self.direction * layer
        column = np.arange(width).clip(np.maximum(whole, 0), width - 1 + np.minimum(whole, 0))
        return self.costs[layer, np.arange(height)[:, None], column - whole * self.borrowed]


class Labels(NamedTuple):
    planes: np.ndarray  # float32, H x W x 3
    costs: np.ndarray  # float32, H x W: each pixel's unary term


class Due(NamedTuple):
    """Reduced masks of where moves are to be made."""

    stale: np.ndarray  # from the start
    doubtful: np.ndarray  # from the labels as they are


class View(NamedTuple):
    side: int  # 0 is left
    image: np.ndarray  # float32, H x W x 3, 0..255
    span: Range
    cost: FeatureTerm | VolumeTerm
    rough: np.ndarray | None = None  # float32, H x W: the rough match, NaN where unknown
    margin: float = 0.0  # pixels around which a plane must stay in the range
    labels: Labels | None = None  # to begin with, in a sequence
    due: Due | None = None  # with those; else everywhere

    @property
    def shape(self) -> tuple[int, int]:
        return self.image.shape[0], self.image.shape[1]


def guide_colours(image: np.ndarray) -> np.ndarray:
    """Colours on a scale of 1, centred so that single precision is enough for the filter."""
    return image * np.float32(1 / 255) - np.float32(0.5)
