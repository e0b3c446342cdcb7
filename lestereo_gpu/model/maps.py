"""One view's disparities on their way: roughly matched, optimised, and post-processed."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.model.fill import nearest_in_row
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import disparities


class Rough(NamedTuple):
    """At a reduced size. Disparities are in the full image's pixels."""

    disparity: np.ndarray
    margin: np.ndarray  # by what share the next best surface is worse; 0 where not trusted
    period: np.ndarray | None = None  # of a repeated pattern, else 0; NaN if its place is open

    @property
    def ambiguous(self) -> np.ndarray:
        return np.zeros(self.margin.shape, bool) if self.period is None else np.isnan(self.period)

    def sure(self, least_margin: float, unit: float, smallest: int) -> np.ndarray:
        """The pixels with that margin that lie in large patches, smooth to `unit`."""
        clear = (self.margin >= least_margin) & ~self.ambiguous
        return in_patches(self.disparity / np.float32(unit), clear, smallest)

    def filled(self, shape: tuple[int, int], nearer: int) -> np.ndarray:
        """At full size, with the holes filled from behind. NaN in rows with nothing trusted."""
        trusted = self.margin > 0
        holes = ~trusted
        nearness = np.where(trusted, self.disparity * np.float32(nearer), np.float32(np.nan))
        beside, rows = (
            np.pad(nearness, ((0, 0), (0, 1)), constant_values=np.nan),
            holes.nonzero()[0],
        )
        nearness[holes] = np.fmin(*(beside[rows, ends[holes]] for ends in nearest_in_row(trusted)))
        return enlarged(nearness * np.float32(nearer), shape)


class Earlier(NamedTuple):
    """The planes of the frame before, carried over."""

    raw: np.ndarray
    final: np.ndarray
    stale: np.ndarray  # bool, reduced: where they no longer hold
    has_new_area: bool  # that is large enough to be a wall

    def kept(self, raw: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Where the final planes stand: nothing has changed, or no better match has come."""
        return ~enlarged(self.stale, valid.shape) & (~valid | (raw[..., 2] == self.raw[..., 2]))


class RawMaps(NamedTuple):
    planes: np.ndarray
    other: np.ndarray | None  # the other view's disparities; without them the planes stay raw
    photos: Pair[Photo]  # this view's, and the other's
    span: Range
    nearer: int
    earlier: Earlier | None = None


class Maps(NamedTuple):
    planes: np.ndarray
    disparity: np.ndarray
    valid: np.ndarray
    gap: np.ndarray  # the disagreement with the other view, before any filling


class Evidence(NamedTuple):
    maps: Maps
    images: Pair[np.ndarray]  # uint8, H x W x 3
    rough: Rough | None  # the left view's, if the run started from one
    present: np.ndarray | None
    guessed: np.ndarray  # bool: where the images decide nothing


class Tally(NamedTuple):
    """Of a map's values within a mask."""

    pixels: int
    near_zero: int
    span: Range  # from inf to -inf if there are none


def tally(values: np.ndarray, mask: np.ndarray | None = None, small: float = 0) -> Tally:
    values = values if mask is None else values[mask]
    span = Range(float(values.min(initial=np.inf)), float(values.max(initial=-np.inf)))
    return Tally(values.size, int(np.count_nonzero(abs(values) < small)), span)


def sampled(shape: tuple[int, ...], *maps: np.ndarray) -> list[np.ndarray]:
    return [enlarged(values, shape) for values in maps]


def enlarged(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.dtype == bool:
        return enlarged(values.view(np.uint8), shape).view(bool)
    return cv2.resize(values, shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)


def in_patches(disparity: np.ndarray, mask: np.ndarray, smallest: int) -> np.ndarray:
    """The part of the mask that lies in smooth patches of more than `smallest` pixels."""
    quarters = np.floor(disparity * 4)
    steps = np.where(mask, quarters - quarters.min(), -100).clip(None, 32000).astype("i2")
    cv2.filterSpeckles(steps, -100, smallest, 4)
    return steps >= 0


def in_settled_period(planes: np.ndarray, rough: Rough) -> np.ndarray:
    """Moves back what the optimiser has shifted by whole periods, which costs it nothing."""
    assert rough.period is not None
    period, start = (enlarged(one, planes.shape[:2]) for one in (rough.period, rough.disparity))
    settled, moved = period > 0, planes.copy()
    periods = (disparities(planes) - start)[settled] / period[settled]
    whole = np.rint(periods)
    moved[settled, 2] -= whole * period[settled] * (abs(periods - whole) < 0.15)
    return moved
