"""Video made from a still pair."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np


class Shot(NamedTuple):
    pair: list[np.ndarray]
    truth: np.ndarray
    visible: np.ndarray
    offset: np.ndarray  # x and y of its corner in the still


def pan(
    pair: list[np.ndarray],
    truth: np.ndarray,
    visible: np.ndarray,
    count: int,
    speed: tuple[float, float] = (1.6, 0.3),
    noise: float = 2,
) -> Iterator[Shot]:
    """A window that slides over the pair by `speed` pixels a frame, with noise in grey levels."""
    random, travel = np.random.default_rng(0), np.multiply(speed, count - 1)
    size = tuple((np.array(truth.shape[::-1]) - np.ceil(abs(travel))).astype(int).tolist())

    def window(image: np.ndarray, offset: np.ndarray, how: int) -> np.ndarray:
        shift, flags = np.column_stack([np.eye(2), offset]), how | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(image, shift, size, None, flags, cv2.BORDER_REPLICATE)

    for number in range(count):
        offset = np.multiply(speed, number) - np.minimum(travel, 0)
        views = (window(image.astype(np.float32), offset, cv2.INTER_LANCZOS4) for image in pair)
        noisy = [
            np.rint(random.normal(view, noise)).clip(0, 255).astype(np.uint8) for view in views
        ]
        known = np.where(visible, truth, np.inf).astype(np.float32)
        own = window(known, offset, cv2.INTER_NEAREST)
        yield Shot(noisy, own, np.isfinite(own) & (own <= np.arange(size[0])), offset)


def jumps(before: np.ndarray, after: np.ndarray, step: np.ndarray) -> float:
    """The percentage of the scene's points whose disparity changes by over half a pixel."""
    shift, flags = np.column_stack([np.eye(2), step]), cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    moved = cv2.warpAffine(before, shift, after.shape[::-1], None, flags, 0, np.nan)
    return 100 * float(np.mean(abs(moved - after)[~np.isnan(moved)] > 0.5))
