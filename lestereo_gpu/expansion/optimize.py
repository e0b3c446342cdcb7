"""Algorithm 1, at each level of the pyramid: local expansion moves on one view, or both in step."""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lestereo_gpu.core.journal import Report
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.expansion.problem import Labeling, Optimizer, View
from lestereo_gpu.expansion.pyramid import Pyramid
from lestereo_gpu.expansion.schedule import Iteration, plan_level, pyramid_levels, visit_effort
from lestereo_gpu.settings import Settings


class Checkpoint(NamedTuple):
    """The end of an iteration of the last level."""

    kind: str
    energies: Callable[[], list[float]]
    view: int  # its place among those
    seconds: float


class Solution(NamedTuple):
    planes: Array  # float32, H x W x 3
    checkpoints: list[Checkpoint]

    @property
    def trace(self) -> list[dict[str, Any]]:
        """The energy and the time at each checkpoint. It may have to wait for a GPU."""
        return [
            {"kind": kind, "energy": energies()[view], "seconds": seconds}
            for kind, energies, view, seconds in self.checkpoints
        ]


def optimize(
    views: Sequence[View],
    settings: Settings,
    device: Device,
    optimizer: Optimizer,
    report: Report = lambda fraction: None,
    watch: Callable[[Labeling], None] = lambda labeling: None,
) -> list[Solution]:
    """`watch` sees the labeling after each iteration of the last level."""
    levels, started = pyramid_levels(settings, views[0].colours.size), time.perf_counter()
    pyramids = [Pyramid(device, view, levels[0].block) for view in views]
    plans = [_plan_together(views, settings, depth) for depth in range(len(levels))]
    visits = [[visit for turn in plan for visit in turn[min(turn)].visits] for plan in plans]
    efforts = zip(levels, visits, strict=True)
    total = sum(visit_effort(visit, level, settings) for level, own in efforts for visit in own)
    done, traces = 0.0, [list[Checkpoint]() for _ in views]

    for depth, level in enumerate(levels):
        problems = [pyramid.pose(level, settings) for pyramid in pyramids]
        with optimizer.open(problems, settings, visits[depth]) as labeling:
            for turn in plans[depth]:
                for grid, visit in enumerate(turn[min(turn)].visits):
                    effort = visit_effort(visit, level, settings)
                    for part in labeling.expand({i: own.visits[grid] for i, own in turn.items()}):
                        report((done + part * effort) / total)
                    done += effort
                if depth == len(levels) - 1:
                    energies = labeling.energies()
                    if len(plans[depth]) > 2:  # a long run's progress should be the GPU's own
                        energies()
                    seconds = time.perf_counter() - started
                    for i, (kind, _) in turn.items():
                        traces[i].append(Checkpoint(kind, energies, i, seconds))
                    watch(labeling)
            for pyramid, planes in zip(pyramids, labeling.planes(), strict=True):
                pyramid.record(level, planes)
    return [Solution(one.planes(), trace) for one, trace in zip(pyramids, traces, strict=True)]


def _plan_together(
    views: Sequence[View], settings: Settings, depth: int
) -> list[dict[int, Iteration]]:
    """For each turn at one level, the iteration of each view that has one, by the view's place."""

    def plan(view: View) -> list[Iteration]:
        has_prior = view.targets is not None and view.targets.has_prior
        shape = view.colours.size
        return plan_level(settings, shape, depth, view.side, view.disparity_range, has_prior)

    turns = itertools.zip_longest(*map(plan, views))
    return [{i: own for i, own in enumerate(turn) if own is not None} for turn in turns]
