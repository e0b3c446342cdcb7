"""From the optimiser's planes to the final maps."""

from dataclasses import dataclass

import numpy as np

from lestereo_gpu.backends.cpu.median import weighted_median
from lestereo_gpu.cameras.calibration import Both
from lestereo_gpu.model import planes as labels
from lestereo_gpu.model.consistency import disagreement, matches_in
from lestereo_gpu.model.fill import fill_from_behind
from lestereo_gpu.settings import Settings


@dataclass(frozen=True)
class Finished:
    planes: np.ndarray
    disparity: np.ndarray
    valid: np.ndarray
    gap: np.ndarray  # the disagreement with the other view, before any filling


def finish(
    planes: np.ndarray, other: np.ndarray | None, image: np.ndarray, span: tuple[int, int],
    inside: Both | None, settings: Settings, nearer: int = 1, threads: int = 1,
) -> Finished:  # fmt: skip
    """One view. `other` holds the other view's disparities; without it the planes stay raw.

    `inside` tells where this image and the other one have real pixels.
    """
    disparity = labels.disparities(planes)
    gap = (
        disagreement(disparity, other)
        if other is not None
        else np.where(matches_in(disparity), np.float32(0), np.float32(np.inf))
    )
    valid = gap <= settings.consistency
    if inside is not None:
        valid &= inside[0] & matches_in(disparity, inside[1])
    if other is not None:
        planes = fill_from_behind(planes, valid, nearer)
        planes = weighted_median(
            planes, image, ~valid, settings.median_radius, settings.gamma, threads
        )
    return Finished(planes, labels.clip(planes, *span), valid, gap)
