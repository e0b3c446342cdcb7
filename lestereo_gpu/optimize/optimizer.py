"""Algorithm 1: local expansion moves over one view, or over both in step."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lestereo_gpu.model.view import Labels, View
from lestereo_gpu.optimize.backend import Backend, Labeling
from lestereo_gpu.optimize.focus import focused
from lestereo_gpu.optimize.schedule import Iteration, effort, plan
from lestereo_gpu.runtime.journal import Report
from lestereo_gpu.settings import Settings


class Solution(NamedTuple):
    labels: Labels
    trace: tuple[dict[str, Any], ...]  # the energy and the seconds after each iteration


def optimize(
    views: Sequence[View],
    settings: Settings,
    backend: Backend,
    report: Report = lambda share: None,
    watch: Callable[[Labeling], None] = lambda labeling: None,
) -> list[Solution]:
    """`watch` sees the labeling after each iteration."""
    plans = [_plan_of(view, settings) for view in views]
    longest, started = max(plans, key=len), time.perf_counter()
    visits = [visit for iteration in longest for visit in iteration.visits]
    done, total, trace = 0.0, sum(effort(visit, settings) for visit in visits), []

    with backend.open(views, settings, visits) as labeling:
        for turn, (kind, levels) in enumerate(longest):
            due = {view: own[turn].visits for view, own in enumerate(plans) if turn < len(own)}
            for level, visit in enumerate(levels):
                for share in labeling.expand({view: own[level] for view, own in due.items()}):
                    report((done + share * effort(visit, settings)) / total)
                done += effort(visit, settings)
            energies, seconds = labeling.energies(), time.perf_counter() - started
            trace.append([{"kind": kind, "energy": e, "seconds": seconds} for e in energies])
            watch(labeling)
        solved = zip(labeling.labels(), zip(*trace, strict=True), plans, strict=True)
        return [Solution(labels, steps[: len(own)]) for labels, steps, own in solved]


def _plan_of(view: View, settings: Settings) -> list[Iteration]:
    iterations = plan(settings, view.side, view.shape, view.span)
    return focused(iterations, view.due, view.shape) if view.due else iterations
