"""The right view, which only checks the left one."""

import numpy as np

from lestereo_gpu.model.planes import level
from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.optimize.optimizer import optimize
from lestereo_gpu.runtime.journal import Report
from lestereo_gpu.settings import Settings


def right_view(view: View, settings: Settings, backend: Backend, report: Report) -> np.ndarray:
    if settings.right_iterations == 0 and view.rough is not None:
        return level(np.nan_to_num(view.rough))
    return optimize(view, for_right_view(settings), backend, report).planes


def for_right_view(settings: Settings) -> Settings:
    if settings.right_iterations is None:
        return settings
    return settings.replace(iterations=settings.right_iterations)
