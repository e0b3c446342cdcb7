"""Second opinions: the pair matched twice more, in other ways, and a vote at each pixel.

Where the images say little, each run settles on a wrong surface of its own. The median drops it.
"""

import cv2
import numpy as np

from lestereo_gpu.backends.cpu.postprocess import weighted_median
from lestereo_gpu.model.maps import Maps
from lestereo_gpu.model.pair import Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import clip, disparities
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.runtime.journal import Report, portion
from lestereo_gpu.runtime.limits import MAX_SIDE
from lestereo_gpu.settings import MAX_RADIUS, Settings
from lestereo_gpu.stages.costs import costs
from lestereo_gpu.stages.problem import Problem
from lestereo_gpu.stages.views import Views

_MOST_PIXELS_TO_ENLARGE = 1_000_000  # larger photos have little detail left at the pixel
_TRUST_IN_DISPUTED = 0.05
_NEAR = 0.4  # pixels; opinions further apart are rivals, and their mean suits neither


def second_opinions(problem: Problem, first: Maps, backend: Backend, report: Report) -> Maps:
    factor = 1 if problem.volumes else enlargement(*problem.photos.left.shape)
    larger, other_grids = _other_ways(problem.settings, factor, problem.photos.left.shape[1])
    turn = factor**2 / (factor**2 + 1)
    second = _match_again(problem, larger, factor, backend, portion(report, 0, turn))
    third = _match_again(problem, other_grids, 1, backend, portion(report, turn, 1))
    return settle(problem, first, [second, third])


def enlargement(height: int, width: int) -> int:
    small = height * width <= _MOST_PIXELS_TO_ENLARGE and 2 * max(height, width) <= MAX_SIDE
    return 2 if small else 1


def _other_ways(settings: Settings, factor: int, width: int) -> tuple[Settings, Settings]:
    smoother = min(settings.smoothness * 4 / 3, 1e6)
    plain = settings.replace(grow=False, second_opinions=False)
    if settings.cost != "volume":  # a user's costs stay the costs
        plain = plain.replace(cost="robust", smoothness=smoother)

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
    return enlarged, other_grids


def _match_again(
    problem: Problem, settings: Settings, factor: int, backend: Backend, report: Report
) -> np.ndarray:
    """From the same start, on a pair enlarged by `factor`. The planes are at the original size."""

    def enlarged(photo: Photo) -> Photo:
        colours = cv2.resize(photo.colours, None, None, factor, factor, cv2.INTER_CUBIC)
        present = None if photo.present is None else photo.present_at(colours.shape[:2])
        return Photo(colours.clip(0, 255), present)

    photos = problem.photos.map(enlarged) if factor > 1 else problem.photos
    span = Range(problem.span.low * factor, problem.span.high * factor)
    block = np.full((factor, factor), factor, np.float32)
    start = problem.start and problem.start.map(lambda rough: np.kron(rough, block))
    again = Problem(photos, span, settings, volumes=problem.volumes, start=start)
    views = Views(costs(again, backend, report), settings, backend)
    left = views.left(portion(report, 0, 0.5)).labels.planes
    right, _ = views.right(portion(report, 0.5, 1))
    planes = backend.postprocess(again.raw_maps(left, right, backend)[0], settings).planes
    planes[..., 2] = (planes[..., 2] + planes[..., :2].sum(axis=-1) * (factor - 1) / 2) / factor
    return _vote([planes[y::factor, x::factor] for y in range(factor) for x in range(factor)])


def settle(problem: Problem, first: Maps, others: list[np.ndarray]) -> Maps:
    """The vote. Pixels where the runs disagree are filled from those where they do not."""
    candidates, settings = [first.planes, *others], problem.settings
    spread = np.ptp([disparities(planes) for planes in candidates], axis=0)
    disputed = spread > settings.consistency
    trust = np.where(disputed, np.float32(_TRUST_IN_DISPUTED), np.float32(1))
    votes = np.dstack([_vote(candidates), trust])
    planes = weighted_median(votes, problem.photos.left.colours, disputed, settings)
    disparity = clip(planes, problem.span)
    return Maps(planes, disparity, first.valid & ~disputed, np.maximum(first.gap, spread))


def _vote(candidates: list[np.ndarray]) -> np.ndarray:
    """At each pixel, the plane with the median disparity; of two middle ones, the further. It is
    moved to the mean of those near it, whose small errors are partly independent."""
    opinions = np.array([disparities(planes) for planes in candidates])
    middle = np.argsort(opinions, axis=0)[(len(candidates) - 1) // 2]
    planes, gaps = np.choose(middle[..., None], candidates), opinions - np.choose(middle, opinions)
    planes[..., 2] += gaps.mean(axis=0, where=abs(gaps) < _NEAR)
    return planes
