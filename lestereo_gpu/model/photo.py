"""One image as the stages take it, and reduced copies for the quick ones."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np


@dataclass(frozen=True)
class Photo:
    colours: np.ndarray  # float32, H x W x 3, 0..255
    inside: np.ndarray | None = None  # bool, H x W: where a rectified image has real pixels

    @property
    def shape(self) -> tuple[int, int]:
        return self.colours.shape[0], self.colours.shape[1]

    @cached_property
    def grey(self) -> np.ndarray:
        return cv2.cvtColor(self.colours, cv2.COLOR_RGB2GRAY)


def shrunk_shape(height: int, width: int, most_pixels: int) -> tuple[int, int]:
    factor = min((most_pixels / (height * width)) ** 0.5, 1)
    return max(round(height * factor), 1), max(round(width * factor), 1)


def shrink(image: np.ndarray, most_pixels: int) -> np.ndarray:
    shape = shrunk_shape(len(image), image.shape[1], most_pixels)
    return cv2.resize(image, shape[::-1], interpolation=cv2.INTER_AREA)
