"""One image as the stages take it, and reduced copies for the quick ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

SKETCH_PIXELS = 500_000


class Sketch(NamedTuple):
    """A photo as the host's decisions see it, wherever it lies: grey, and reduced if large."""

    grey: np.ndarray  # float32
    present: np.ndarray | None

    def present_at(self, shape: tuple[int, ...]) -> np.ndarray:
        return _mask_at(self.present, shape)

    @property
    def share_present(self) -> float:
        return 1.0 if self.present is None else np.count_nonzero(self.present) / self.present.size


@dataclass(frozen=True)
class Photo:
    colours: np.ndarray  # float32, H x W x 3, 0..255; smooth where pixels are missing
    present: np.ndarray | None = None  # bool, H x W; None if no pixel is missing

    @property
    def shape(self) -> tuple[int, int]:
        return self.colours.shape[0], self.colours.shape[1]

    @cached_property
    def grey(self) -> np.ndarray:
        return cv2.cvtColor(self.colours, cv2.COLOR_RGB2GRAY)

    @cached_property
    def sketch(self) -> Sketch:
        grey = shrink(self.grey, SKETCH_PIXELS) if self.grey.size > SKETCH_PIXELS else self.grey
        return Sketch(grey, None if self.present is None else self.present_at(grey.shape))

    def picture(self) -> np.ndarray:
        """In 8 bits, and black where pixels are missing."""
        picture = (self.colours + 0.5).astype(np.uint8)
        return picture if self.present is None else picture * self.present[..., None]

    def present_at(self, shape: tuple[int, ...]) -> np.ndarray:
        return _mask_at(self.present, shape)

    def shrunk(self, shape: tuple[int, int]) -> "Photo":
        colours = cv2.resize(self.colours, shape[::-1], interpolation=cv2.INTER_AREA)
        return Photo(colours, None if self.present is None else self.present_at(shape))


def _mask_at(present: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    """The pixels of a copy of that size that are mostly made of present ones."""
    if present is None:
        return np.ones(shape, bool)
    share = present.astype(np.uint8) * 255
    return cv2.resize(share, shape[::-1], interpolation=cv2.INTER_AREA) > 191


def with_missing(colours: np.ndarray, present: np.ndarray | None) -> Photo:
    """Gaps are filled smoothly, so that no window beside one sees an edge that the scene lacks."""
    if present is None or present.all():
        return Photo(colours)
    known = np.where(present[..., None], colours, np.float32(0))
    filled = _spread(known, present.astype(np.float32))
    return Photo(np.where(present[..., None], colours, filled.clip(0, 255)), present)


def _spread(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each pixel takes the weight that it lacks from a copy of half the size."""
    if weights.size == 1:
        return sums / max(weights.item(), 1e-20)
    coarse = _spread(cv2.pyrDown(sums), cv2.pyrDown(weights))
    return sums + (1 - weights[..., None]) * cv2.pyrUp(coarse, dstsize=weights.shape[::-1])


def shrunk_shape(height: int, width: int, most_pixels: int) -> tuple[int, int]:
    factor = min((most_pixels / (height * width)) ** 0.5, 1)
    return max(round(height * factor), 1), max(round(width * factor), 1)


def shrink(image: np.ndarray, most_pixels: int) -> np.ndarray:
    shape = shrunk_shape(len(image), image.shape[1], most_pixels)
    return cv2.resize(image, shape[::-1], interpolation=cv2.INTER_AREA)
