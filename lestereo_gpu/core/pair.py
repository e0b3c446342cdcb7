"""What travels together: the two views, and the two ends of a range.

A pixel at x matches x - d in the other image. The right view is the same problem with the images
swapped and its disparities negated, so no kernel knows which view it has.
"""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")
U = TypeVar("U")


class Pair(NamedTuple, Generic[T]):
    left: T
    right: T

    def map(self, function: Callable[[T], U]) -> "Pair[U]":
        return Pair(function(self.left), function(self.right))

    def seen_from(self, view: int) -> "Pair[T]":
        return Pair(self[view], self[1 - view])


VIEWS = Pair(0, 1)
NEARER = Pair(1, -1)  # the way in which each view's disparities run towards the camera


class Range(NamedTuple):
    """A range of disparities, which includes both of its ends."""

    low: float
    high: float

    @property
    def layers(self) -> int:
        return int(self.high - self.low) + 1

    def seen_from(self, view: int) -> "Range":
        return Range(-self.high, -self.low) if view else self

    def resized(self, width: int, new_width: int) -> "Range":
        """The whole disparities that cover it in a resized image, as far as they are in view."""
        ends = math.floor(self.low * new_width / width), math.ceil(self.high * new_width / width)
        return Range(*(min(max(end, 1 - new_width), new_width - 1) for end in ends))

    def widened(self, margin: float) -> "Range":
        return Range(self.low - margin, self.high + margin)
