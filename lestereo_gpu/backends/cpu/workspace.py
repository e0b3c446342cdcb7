"""The arrays that all workers of a view share, and one worker's handle on them."""

from typing import Any, NamedTuple

import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.model.pair import Range
from lestereo_gpu.model.view import FeatureTerm, VolumeTerm
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.settings import Settings


class HostCosts(NamedTuple):
    """What the CPU kernels compute unary costs from. Images are padded."""

    guide: np.ndarray
    statistics: np.ndarray | None  # None selects the bilateral filter
    term: FeatureTerm | VolumeTerm


class Cells(NamedTuple):
    """A whole grid, for workers that compute the costs too. See kernels/cpu/cell_queue.h."""

    turn: np.ndarray  # one int32: how many tasks the workers have taken
    corners: np.ndarray  # int32, cells x 2
    places: np.ndarray  # int32, flat


class Batch(NamedTuple):
    """Cells whose unary costs come from a device."""

    turn: np.ndarray
    corners: np.ndarray
    progress: np.ndarray  # int32, cells x 5: Progress in kernels/cpu/requests.h
    requests: np.ndarray  # int32, moves x 8: Request there
    costs: np.ndarray  # float32, flat


class Workspace(NamedTuple):
    settings: Settings
    shape: tuple[int, int]
    span: Range
    margin: float
    labels: np.ndarray  # padded: a, b, c and the unary cost
    weights: np.ndarray  # padded
    rough: np.ndarray | None  # padded
    stop: np.ndarray  # one int32; once it is set, workers return after their current move
    costs: HostCosts | None = None
    cells: Cells | None = None
    batches: tuple[Batch, ...] = ()


def make_unary(costs: HostCosts, width: int, settings: Settings) -> Any:
    unary = native.kernels().Unary(width, len(costs.guide) - 2, settings.radius)
    if isinstance(term := costs.term, FeatureTerm):
        unary.use_features(term.own, term.other, term.weights, term.caps)
    else:
        unary.use_volume(term.costs, term.first, term.direction, term.borrowed, term.cap)
    if costs.statistics is None:
        unary.use_bilateral_filter(costs.guide, 255 / settings.gamma)
    else:
        unary.use_guided_filter(costs.guide, costs.statistics)
    return unary


def make_expansion(space: Workspace) -> Any:
    arrays, cap = (space.labels, space.weights, space.rough), space.settings.smoothness_cap
    return native.kernels().Expansion(*arrays, space.shape, space.span, space.margin, cap)


class Worker:
    """Its methods take cells from the shared queue until none is left."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._expansion = space, make_expansion(space)
        if space.settings.solver == "pymaxflow":
            from lestereo_gpu.backends.cpu.pymaxflow_solver import source_side

            self._expansion.use_solver(source_side)
        if space.costs is not None:
            self._unary = make_unary(space.costs, space.shape[1], space.settings)

    def begin(self, visit: Visit) -> None:
        self._visit = native.kernels().Visit(visit.cell, visit.rule, visit.key, visit.steps)

    def visit_cells(self, count: int, runs: int, run_length: int, tasks: int) -> None:
        cells, stop = self._space.cells, self._space.stop
        assert cells is not None
        try:
            self._expansion.visit_cells(
                self._unary, self._visit, stop, *cells, count, runs, run_length, tasks
            )
        except BaseException:
            stop[0] = 1  # others may be waiting for the cell that this worker had
            raise

    def advance_cells(self, slot: int, count: int, depth: int, pitch: int) -> None:
        batch = self._space.batches[slot]
        self._expansion.advance_cells(self._visit, self._space.stop, *batch, count, depth, pitch)
