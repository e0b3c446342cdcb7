"""The contrast-sensitive weights of the smoothness term."""

import cv2
import numpy as np

from lestereo_gpu.settings import Settings

# (dx, dy) of a pixel's neighbours, as in kernels/cpu/views.h. Entry k ^ 1 is opposite to entry k.
STEPS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (-1, 1), (1, -1))

Slices = tuple[slice, slice]


def pairs(dx: int, dy: int, height: int, width: int) -> tuple[Slices, Slices]:
    """The pixels that have a neighbour at (dx, dy), and those neighbours."""

    def span(step: int, size: int) -> slice:
        return slice(max(-step, 0), size - max(step, 0))

    return (span(dy, height), span(dx, width)), (span(-dy, height), span(-dx, width))


def fill_weights(image: np.ndarray, settings: Settings, out: np.ndarray) -> None:
    """Write lambda * w_pq for each pair, once, into a zeroed H x W x (neighbors / 2) array."""
    for k, step in enumerate(STEPS[: settings.neighbors : 2]):
        here, there = pairs(*step, *image.shape[:2])
        if image[here].size:
            difference = cv2.absdiff(image[here], image[there])
            exponent = cv2.transform(difference, np.full((1, 3), -1 / settings.gamma))
            weight = np.maximum(np.exp(exponent), settings.smoothness_floor)
            out[..., k][here] = settings.smoothness * weight
