"""What the stages take and give."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.device.array import Array


class Thumbnail(NamedTuple):
    """A grey copy of an image, reduced if it is large, on which the host makes its decisions."""

    grey: np.ndarray  # float32, h x w
    mask: np.ndarray | None

    def mask_at(self, shape: tuple[int, ...]) -> np.ndarray:
        """The pixels of a copy of that size that are mostly made of present ones."""
        if self.mask is None:
            return np.ones(shape, bool)
        fraction = self.mask.astype(np.uint8) * 255
        return cv2.resize(fraction, shape[::-1], interpolation=cv2.INTER_AREA) > 191

    @property
    def fraction_present(self) -> float:
        return 1.0 if self.mask is None else np.count_nonzero(self.mask) / self.mask.size


class Image(NamedTuple):
    colours: Array  # float32, H x W x 3, 0..255; inpainted where pixels are missing
    grey: Array  # float32, H x W
    mask: Array | None  # bool, H x W: the pixels that are present; None if all are
    thumbnail: Thumbnail
    small_grey: Array  # the thumbnail's grey levels, still on the device

    @property
    def shape(self) -> tuple[int, int]:
        return self.grey.size


class Pattern(NamedTuple):
    """An area that repeats closely, with one period. Sizes count the thumbnail's pixels."""

    rows: slice  # that it may cover; the masks are of these rows
    core: np.ndarray  # bool: its clearest part
    repeats: np.ndarray  # bool: where the image is the same a period further right
    period: float


class Periods(NamedTuple):
    """Where the left image repeats itself along its rows, at the size of its thumbnail."""

    features: Pair[Array]  # uint8: both views' gradients
    cells: Array  # float32, h x w x 3: the period or 0, the difference there, the peak before it
    on_host: np.ndarray  # the same cells
    patterns: list[Pattern]


class StereoPair(NamedTuple):
    """A rectified pair that is ready to be matched."""

    images: Pair[Image]
    camera: Camera | None
    disparity_range: Range
    periods: Periods | None  # None if the images are too small to tell

    @property
    def shape(self) -> tuple[int, int]:
        return self.images.left.shape


class SgmMap(NamedTuple):
    """One view's semi-global match, with a pixel for each block. Disparities are in the image's
    pixels."""

    disparity: Array  # float32, h x w
    uniqueness: Array  # the fraction by which the next best surface is worse; 0 where not trusted
    cell: tuple[float, float]  # the width and height of a block, in the image's pixels
    period: np.ndarray | None = None  # of a repeated pattern, else 0; NaN if its place is open

    @property
    def ambiguous(self) -> np.ndarray:
        """The blocks of repeated patterns that fit at several disparities."""
        return (
            np.zeros(self.disparity.shape, bool) if self.period is None else np.isnan(self.period)
        )


class DisparityMap(NamedTuple):
    planes: Array  # float32, H x W x 3
    disparity: Array  # float32, H x W
    valid: Array  # bool, H x W: matched, not filled
    lr_error: Array  # float32, H x W: the disagreement with the other view, before any filling
