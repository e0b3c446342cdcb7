"""The arrays that all workers of a view share, and one worker's handle on them."""

from typing import Any, NamedTuple

import numpy as np

from lestereo_gpu.core.pair import Range
from lestereo_gpu.device import native
from lestereo_gpu.expansion.schedule import Visit
from lestereo_gpu.settings import Level, Settings


class HostCosts(NamedTuple):
    """What the CPU kernels compute unary costs from."""

    cost: native.PaddedCost
    size: tuple[int, int]  # of the image
    guide: np.ndarray | None = None  # padded, if the level has a filter
    statistics: np.ndarray | None = None  # of the guided filter, in tiles


class Cells(NamedTuple):
    """A whole grid, for workers that compute the costs too. See kernels/cpu/cell_queue.h."""

    turn: np.ndarray  # one int32: how many tasks the workers have taken
    corners: np.ndarray  # int32, cells x 2
    places: np.ndarray  # int32, flat


class Batch(NamedTuple):
    """Cells whose unary costs come from a device."""

    turn: np.ndarray
    corners: np.ndarray
    progress: np.ndarray  # int32, cells x 5: Progress in kernels/cpu/host_cuts.h
    moves: np.ndarray  # int32, moves x 8: Move there
    costs: np.ndarray  # float32, flat


class Workspace(NamedTuple):
    settings: Settings
    level: Level
    shape: tuple[int, int]
    disparity_range: Range
    margin: float
    labels: np.ndarray  # padded: a, b, c and the unary cost
    weights: np.ndarray  # padded
    targets: np.ndarray | None
    stop: np.ndarray  # one int32; once it is set, workers return after their current move
    costs: HostCosts | None = None
    cells: Cells | None = None
    batches: tuple[Batch, ...] = ()


def make_unary(costs: HostCosts, level: Level, settings: Settings) -> Any:
    unary = native.make_unary(costs.cost, costs.size, level.block, level.row_step, level.radius)
    if costs.statistics is not None:
        unary.use_guided_filter(costs.guide, costs.statistics)
    elif costs.guide is not None:
        unary.use_bilateral_filter(costs.guide, 255 / settings.gamma)
    return unary


def make_expansion(space: Workspace) -> Any:
    arrays, cap = (space.labels, space.weights, space.targets), space.settings.smoothness_cap
    limits = space.disparity_range, space.margin
    return native.kernels().Expansion(*arrays, space.shape, *limits, cap)


class Worker:
    """One thread's or process's kernels. They take cells from a shared queue until it is empty."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._expansion = space, make_expansion(space)
        if space.settings.solver == "pymaxflow":
            from lestereo_gpu.expansion.cpu.pymaxflow_solver import source_side

            self._expansion.use_solver(source_side)
        if space.costs is not None:
            self._unary = make_unary(space.costs, space.level, space.settings)

    def visit_cells(self, visit: Visit, count: int, runs: int, run_length: int, tasks: int) -> None:
        cells, stop = self._space.cells, self._space.stop
        assert cells is not None
        queue, steps = (*cells, count, runs, run_length, tasks), native.kernels().Visit(*visit)
        try:
            self._expansion.visit_cells(self._unary, steps, stop, *queue)
        except BaseException:
            stop[0] = 1  # others may be waiting for the cell that this worker had
            raise

    def advance_cells(self, visit: Visit, slot: int, count: int, depth: int, pitch: int) -> None:
        batch, steps = self._space.batches[slot], native.kernels().Visit(*visit)
        self._expansion.advance_cells(steps, self._space.stop, *batch, count, depth, pitch)
