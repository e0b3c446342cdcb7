"""The right view, which only checks the left one, and both on their way to post-processing."""

import numpy as np

from lestereo_gpu.model.maps import RawMaps
from lestereo_gpu.model.pair import NEARER
from lestereo_gpu.model.planes import disparities, level
from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.optimize.optimizer import optimize
from lestereo_gpu.runtime.journal import Report
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.problem import Problem


def right_view(view: View, settings: Settings, backend: Backend, report: Report) -> np.ndarray:
    if settings.right_iterations == 0 and view.rough is not None:
        return level(np.nan_to_num(view.rough))
    return optimize(view, for_right_view(settings), backend, report).planes


def for_right_view(settings: Settings) -> Settings:
    if settings.right_iterations is None:
        return settings
    return settings.replace(iterations=settings.right_iterations)


def raw_maps(problem: Problem, view: int, own: np.ndarray, other: np.ndarray | None) -> RawMaps:
    """From this view's planes, and the other one's if it was matched."""
    photos, span = problem.photos.seen_from(view), problem.span.seen_from(view)
    inside, across = photos.map(lambda p: p.inside), None if other is None else disparities(other)
    return RawMaps(own, across, photos.left.colours, inside, span, NEARER[view])
