"""Notices a colour sensor's raw mosaic that was saved as grey, and turns it into colours."""

import cv2
import numpy as np

from lestereo_gpu.core.pair import Pair
from lestereo_gpu.core.raster import Raster

_MIN_SIDE, _SAMPLED_ROWS = 16, 24
# In a photo, and in noise, pixels differ no more from their neighbours than from those two away.
_MIN_CONTRAST = 1.3


def demosaic(rasters: Pair[Raster]) -> Pair[Raster]:
    """The pair as it is, unless both views are mosaics."""
    left = _find_pattern(rasters.left.pixels)
    if left is None or (right := _find_pattern(rasters.right.pixels)) is None:
        return rasters
    note = (
        "the images are a raw Bayer mosaic, so they were demosaiced; red and blue may be exchanged"
    )

    def convert(raster: Raster, pattern: int) -> Raster:
        colours = cv2.cvtColor(np.ascontiguousarray(raster.pixels), pattern)
        return raster._replace(pixels=colours, notes=(*raster.notes, note))

    return Pair(convert(rasters.left, left), convert(rasters.right, right))


def _find_pattern(pixels: np.ndarray) -> int | None:
    """OpenCV's code for the conversion. The greens show by their diagonal; red is a guess."""
    is_grey = (
        isinstance(pixels, np.ndarray) and pixels.shape[2] == 1 and pixels.dtype in ("u1", "u2")
    )
    if not is_grey or min(pixels.shape[:2]) < _MIN_SIDE:
        return None
    tops = np.arange(0, len(pixels) - 2, max(len(pixels) // _SAMPLED_ROWS & ~1, 2))
    first, second, third = (
        pixels[tops + row, : pixels.shape[1] & ~1, 0].astype(np.float32) for row in range(3)
    )

    def gap(a: np.ndarray, b: np.ndarray) -> float:
        return float(abs(a - b).mean())

    across = (
        gap(first[:, 1:], first[:, :-1]) > _MIN_CONTRAST * gap(first[:, 2:], first[:, :-2]) + 0.5
    )
    if not across or gap(first, second) <= _MIN_CONTRAST * gap(first, third) + 0.5:
        return None
    starts_green = gap(first[:, ::2], second[:, 1::2]) < gap(first[:, 1::2], second[:, ::2])
    return int(cv2.COLOR_BayerGB2RGB if starts_green else cv2.COLOR_BayerBG2RGB)
