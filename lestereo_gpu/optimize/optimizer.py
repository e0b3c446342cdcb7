"""Algorithm 1: local expansion moves over one view."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.backend import Backend, Labeling
from lestereo_gpu.optimize.schedule import effort, plan
from lestereo_gpu.runtime.journal import Report
from lestereo_gpu.settings import Settings


class Solution(NamedTuple):
    planes: np.ndarray  # float32, H x W x 3
    trace: tuple[dict[str, Any], ...]  # the energy and the seconds after each iteration


def optimize(
    view: View,
    settings: Settings,
    backend: Backend,
    report: Report = lambda share: None,
    watch: Callable[[Labeling], None] = lambda labeling: None,
) -> Solution:
    """`watch` sees the labeling after each iteration."""
    started, iterations = time.perf_counter(), plan(settings, view.side, view.shape, view.span)
    visits = [visit for iteration in iterations for visit in iteration.visits]
    done, total, trace = 0.0, sum(effort(visit, settings) for visit in visits), []

    with backend.open(view, settings, visits) as labeling:
        for iteration in iterations:
            for visit in iteration.visits:  # one for each grid level
                for share in labeling.expand(visit):
                    report((done + share * effort(visit, settings)) / total)
                done += effort(visit, settings)
            energy, seconds = labeling.energy(), time.perf_counter() - started
            trace.append({"kind": iteration.kind, "energy": energy, "seconds": seconds})
            watch(labeling)
        return Solution(labeling.planes(), tuple(trace))
