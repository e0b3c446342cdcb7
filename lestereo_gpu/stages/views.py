"""The left view, and the right one, which only checks it."""

import numpy as np

from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.view import Labels, View
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.optimize.optimizer import Solution, optimize
from lestereo_gpu.runtime.journal import Report
from lestereo_gpu.settings import Settings


class Views:
    """Where the backend can, the left view's stage optimises the right one along with it."""

    def __init__(self, views: Pair[View], settings: Settings, backend: Backend) -> None:
        self._views, self._settings, self._backend = views, settings, backend
        self._right_is_rough = settings.right_iterations == 0 and views.right.rough is not None
        self._solved: list[Solution] = []

    def left(self, report: Report) -> Solution:
        settings, backend = self._settings, self._backend
        both = settings.postprocess and not self._right_is_rough
        count = 2 if both and backend.takes_together(self._views, settings) else 1
        left, *self._solved = optimize(self._views[:count], settings, backend, report)
        return left

    def right(self, report: Report) -> tuple[np.ndarray, Labels | None]:
        """Its planes, and those with their costs if it was optimised."""
        view = self._views.right
        if self._right_is_rough and view.rough is not None:
            return self._backend.level(view.rough), None
        (right,) = self._solved or optimize([view], self._settings, self._backend, report)
        return right.labels.planes, right.labels
