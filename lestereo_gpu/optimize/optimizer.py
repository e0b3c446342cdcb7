"""Algorithm 1: local expansion moves over one view."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.backends.cpu.pool import Pool
from lestereo_gpu.backends.cpu.workspace import Worker, Workspace
from lestereo_gpu.model.smoothness import fill_weights
from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.schedule import Visit, effort, plan
from lestereo_gpu.settings import Settings


class Backend(Protocol):
    """Where unary costs are computed. Every cell meets the same moves on any backend."""

    name: str

    def prepare(self, view: View, space: Workspace, pool: Pool, visits: list[Visit]) -> Workspace:
        """Take the view's images in, and add what the workers will need to `space`."""

    def expand(self, visit: Visit, space: Workspace, pool: Pool) -> Iterator[float]:
        """Run the visit at every cell of its grid, and yield the share that is done on the way."""

    def release(self) -> None:
        """Let go of the view."""


@dataclass(frozen=True)
class Solution:
    planes: np.ndarray  # float32, H x W x 3
    trace: list[dict[str, Any]]  # after each iteration
    energy: float


def optimize(
    view: View,
    settings: Settings,
    backend: Backend,
    pool: Pool,
    report: Callable[[float], None],
    watch: Callable[[np.ndarray], None] = lambda planes: None,
) -> Solution:
    """`report` hears the share of the work that is done; `watch` sees each iteration's planes."""
    started, size = time.perf_counter(), (view.height, view.width)
    iterations = plan(settings, view.index, *size, view.high - view.low)
    visits = [visit for iteration in iterations for visit in iteration.visits]
    done, total = 0.0, sum(effort(visit, settings) for visit in visits)
    space = backend.prepare(view, make_workspace(view, settings, pool), pool, visits)
    pool.bind(space)
    observer = Worker(
        dataclasses.replace(space, costs=None, settings=settings.replace(solver="grid"))
    )
    labels, trace = native.interior(space.labels, view.width), []

    for iteration in iterations:
        for visit in iteration.visits:
            for share in backend.expand(visit, space, pool):
                report((done + share * effort(visit, settings)) / total)
            done += effort(visit, settings)
        energy, seconds = observer.energy(), time.perf_counter() - started
        trace.append({"kind": iteration.kind, "energy": energy, "seconds": seconds})
        watch(labels[..., :3])

    solution = Solution(labels[..., :3].copy(), trace, energy)
    backend.release()
    pool.release()
    return solution


def make_workspace(view: View, settings: Settings, pool: Pool) -> Workspace:
    size = view.height, view.width
    weights = native.blank(*size, settings.neighbors // 2, np.float32, pool.zeros)
    fill_weights(view.image, settings, native.interior(weights, view.width))
    return Workspace(
        settings, *size, view.low, view.high,
        labels=native.blank(*size, 4, np.float32, pool.zeros),
        weights=weights,
        hints=None if view.hints is None else native.pad(view.hints[..., None], pool.zeros),
        stop=pool.zeros((1,), np.int32),
    )  # fmt: skip
