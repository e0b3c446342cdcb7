"""Second opinions: the pair matched twice more, in other ways, and a vote at each pixel.

Where the images say little, each run settles on a wrong surface of its own. The median drops it.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from lestereo_gpu.backends.cpu.median import weighted_median
from lestereo_gpu.backends.cpu.postprocess import Finished
from lestereo_gpu.model.planes import clip, disparities
from lestereo_gpu.runtime.limits import MAX_RADIUS, MAX_SIDE
from lestereo_gpu.settings import Settings

_MOST_PIXELS_TO_ENLARGE = 1_000_000  # larger photos have little detail left at the pixel
_TRUST_IN_DISPUTED = 0.05


def enlargement(height: int, width: int) -> int:
    small = height * width <= _MOST_PIXELS_TO_ENLARGE and 2 * max(height, width) <= MAX_SIDE
    return 2 if small else 1


def other_ways(settings: Settings, height: int, width: int) -> list[tuple[int, Settings]]:
    """Each with the factor by which it enlarges the images."""
    factor = enlargement(height, width)
    smoother = min(settings.smoothness * 4 / 3, 1e6)
    plain = settings.replace(cost="robust", smoothness=smoother, grow=False, second_opinions=False)

    def cells(scale: float) -> list[int | str]:
        return [c if isinstance(c, str) else max(round(c * scale), 1) for c in settings.cells]

    enlarged = plain.replace(
        seed=settings.seed ^ 1 << 62,
        cells=cells(factor),
        radius=min(settings.radius * factor, MAX_RADIUS),
        disparity_radius=settings.disparity_radius
        and min(factor * settings.disparity_radius, width),
    )
    other_grids = plain.replace(
        seed=settings.seed ^ 2 << 62,
        cells=[*cells(1.5), cells(0.7)[-1]],
        radius=min(settings.radius + 1, MAX_RADIUS),
    )
    return [(factor, enlarged), (1, other_grids)]


def enlarge(image: np.ndarray, factor: int) -> np.ndarray:
    if factor == 1:
        return image
    return cv2.resize(image, None, fx=factor, fy=factor, interpolation=cv2.INTER_CUBIC).clip(0, 255)


def enlarge_map(disparity: np.ndarray, factor: int) -> np.ndarray:
    return disparity.repeat(factor, axis=0).repeat(factor, axis=1) * factor


def reduce(planes: np.ndarray, factor: int) -> np.ndarray:
    """The planes of an enlarged pair, at the original size."""
    planes = planes.copy()
    planes[..., 2] = (planes[..., 2] + planes[..., :2].sum(axis=-1) * (factor - 1) / 2) / factor
    return vote([planes[y::factor, x::factor] for y in range(factor) for x in range(factor)])


def settle(
    final: Finished,
    others: Sequence[np.ndarray],
    image: np.ndarray,
    span: tuple[int, int],
    settings: Settings,
    threads: int,
) -> Finished:
    """The vote. Pixels where the runs disagree are filled from those where they do not."""
    candidates = [final.planes, *others]
    spread = np.ptp([disparities(planes) for planes in candidates], axis=0)
    disputed = spread > settings.consistency
    trust = np.where(disputed, np.float32(_TRUST_IN_DISPUTED), np.float32(1))
    planes = weighted_median(
        vote(candidates), image, disputed, settings.median_radius, settings.gamma, threads, trust
    )
    disparity = clip(planes, *span)
    return Finished(planes, disparity, final.valid & ~disputed, np.maximum(final.gap, spread))


def vote(candidates: Sequence[np.ndarray]) -> np.ndarray:
    """At each pixel, the plane with the median disparity; of two middle ones, the further."""
    order = np.argsort([disparities(planes) for planes in candidates], axis=0)
    return np.choose(order[(len(candidates) - 1) // 2, ..., None], candidates)
