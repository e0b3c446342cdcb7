"""What travels together: the two views, and the two ends of a range.

A pixel at x matches x - d in the other image. The right view is the same problem with the images
swapped and its disparities negated, so no kernel knows which view it has.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

from lestereo_gpu.runtime.threads import T, U, side_by_side


class Pair(NamedTuple, Generic[T]):
    left: T
    right: T

    def map(self, function: Callable[[T], U], threads: int = 1) -> "Pair[U]":
        return Pair(*side_by_side(function, self, threads))

    def seen_from(self, view: int) -> "Pair[T]":
        return Pair(self[view], self[1 - view])


VIEWS = Pair(0, 1)
NEARER = Pair(1, -1)  # the way in which each view's disparities run towards the camera


class Range(NamedTuple):
    """Of disparities, with both ends."""

    low: float
    high: float

    @property
    def layers(self) -> int:
        return int(self.high - self.low) + 1

    def seen_from(self, view: int) -> "Range":
        return Range(-self.high, -self.low) if view else self

    def widened(self, margin: float) -> "Range":
        return Range(self.low - margin, self.high + margin)
