"""The optimiser of the CPU: planes in memory that the workers share, and their moves on them."""

import contextlib
import functools
import importlib.util
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lestereo_gpu.core.machine import worker_count
from lestereo_gpu.device import native
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.errors import InputError
from lestereo_gpu.expansion.cpu.pool import Pool, ThreadPool
from lestereo_gpu.expansion.cpu.workspace import Cells, HostCosts, Workspace, make_expansion
from lestereo_gpu.expansion.grid import PERIOD, corners_at, grid_lines, grid_shape
from lestereo_gpu.expansion.problem import Labeling, Problem, View
from lestereo_gpu.expansion.pyramid import make_guide
from lestereo_gpu.expansion.schedule import Visit, visit_effort
from lestereo_gpu.settings import Settings

_NANOSECONDS_A_CALL = 2e8  # roughly; progress shows after each


class CellOrder(NamedTuple):
    """Cells, as tasks for the workers: `runs` runs of `run_length` cells, then single ones."""

    corners: np.ndarray  # int32, cells x (x, y)
    places: np.ndarray  # for each cell of the grid, row by row: its place among those, from 1
    runs: int
    run_length: int

    def portions(self, cells: float, workers: int) -> Iterator[tuple[int, int]]:
        """Gives each worker about that many cells at a time, and at least one task. Yields how
        many tasks and how many cells there are up to the end of each portion."""
        tasks = covered = 0
        while covered < len(self.corners):
            length = self.run_length if tasks < self.runs else 1
            tasks += workers * math.ceil(cells / length)
            in_runs = min(tasks, self.runs) * (self.run_length - 1)
            covered = min(tasks + in_runs, len(self.corners))
            yield covered - in_runs, covered


@functools.lru_cache(32)
def order_cells(cell: int, height: int, width: int, workers: int) -> CellOrder:
    """An order with the paper's result, in which a cell finds most of its data in the cache.

    Four groups in turn share the same rows of cells, and those rows do not touch. So a worker can
    take one row through all four at once, each group a step behind the one before it.
    """
    x, y = grid_lines(cell, width), grid_lines(cell, height)
    index = np.arange(len(x))
    staggered = x[np.lexsort((index % PERIOD, index // PERIOD + index % PERIOD))]
    rows = np.concatenate([y[down::PERIOD] for down in range(PERIOD)])
    # The last rows go cell by cell, to keep all workers busy until the last run has ended. So do
    # all rows, where a group has too few to go round.
    runs = len(y) - (workers - 1) if len(y) > PERIOD * (workers - 1) else 0
    singles = corners_at(x, rows[runs:])
    groups = singles // cell % PERIOD
    singles = singles[np.lexsort((singles[:, 0], groups[:, 0], groups[:, 1]))]
    corners = np.concatenate([corners_at(staggered, rows[:runs]), singles])
    places = np.empty(len(corners), np.int32)
    places[corners // cell @ [1, len(x)]] = np.arange(1, len(corners) + 1)
    return CellOrder(corners, places, runs, len(x))


class CpuOptimizer:
    def __init__(self, settings: Settings, device: CpuDevice) -> None:
        if settings.solver == "pymaxflow" and not importlib.util.find_spec("maxflow"):
            raise InputError("--solver pymaxflow needs PyMaxflow: run pip install PyMaxflow")
        usual = "processes" if settings.solver == "pymaxflow" else "threads"  # it holds the GIL
        self._device, self._workers = device, worker_count(settings)
        self._kind = settings.pool or usual
        self._pool: Pool | None = None

    def setup(self) -> None:
        if self._pool is None and self._kind == "processes":
            from lestereo_gpu.expansion.cpu.processes import ProcessPool

            self._pool = ProcessPool(self._workers)
        self._pool = self._pool or ThreadPool(self._workers)

    def takes_both(self, views: Sequence[View], settings: Settings) -> bool:
        return False  # one view keeps the workers busy, in half the memory

    @contextlib.contextmanager
    def open(
        self, problems: Sequence[Problem], settings: Settings, visits: list[Visit]
    ) -> Iterator[Labeling]:
        (problem,), pool = problems, self._pool
        assert pool is not None, "setup comes first"
        yield self._labeling(problem, settings, visits, pool)
        pool.release()  # not after a failure, when workers may be in the middle of a call

    def cancel(self) -> None:
        if (pool := self._pool) is not None:
            pool.stop()

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.close()

    def _labeling(
        self, problem: Problem, settings: Settings, visits: list[Visit], pool: Pool
    ) -> Labeling:
        costs = host_costs(self._device, problem, settings, pool)
        return CpuLabeling(problem, settings, visits, pool, costs)


class HostLabeling:
    """A subclass says where unary costs come from, with its `parts` of the workspace."""

    def __init__(self, problem: Problem, settings: Settings, pool: Pool, **parts: Any) -> None:
        labels = native.blank(*problem.shape, 4, np.float32, pool.zeros)
        if problem.planes is not None:
            native.copy_into(problem.planes.numpy(), labels)
        weights = native.pad(problem.weights.numpy(), pool.zeros)
        targets = pool.share(problem.targets.numpy()) if problem.targets else None
        stop, limits = pool.zeros((1,), np.int32), (problem.disparity_range, problem.margin)
        self.space = Workspace(
            settings, problem.level, problem.shape, *limits, labels, weights, targets, stop, **parts
        )
        self._pool = pool
        pool.bind(self.space)

    def energies(self) -> Callable[[], list[float]]:
        energy = float(make_expansion(self.space).energy())
        return lambda: [energy]

    def planes(self) -> list[Array]:
        return [Array(native.unpad(self.space.labels, self.space.shape[1], 3))]


class CpuLabeling(HostLabeling):
    """A labeling in which each worker computes the costs of the cells that it cuts."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        visits: list[Visit],
        pool: Pool,
        costs: HostCosts,
    ) -> None:
        count = math.prod(grid_shape(min(visit.cell for visit in visits), *problem.shape))
        shapes = (1,), (count, 2), (count,)
        self._cells = Cells(*(pool.zeros(shape, np.int32) for shape in shapes))
        super().__init__(problem, settings, pool, costs=costs, cells=self._cells)

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """Workers wait for each other only at cells that touch, and at the end of the list."""
        visit, cells, pool, space = visits[0], self._cells, self._pool, self.space
        order = order_cells(visit.cell, *space.shape, pool.workers)
        count = len(order.corners)
        cells.turn[0], cells.corners[:count] = 0, order.corners
        cells.places[: len(order.places)] = order.places

        pixels = (visit.cell * space.level.block) ** 2
        a_cell, done = visit_effort(visit, space.level, space.settings) * pixels, 0
        for tasks, covered in order.portions(_NANOSECONDS_A_CALL / a_cell, pool.workers):
            pool.start("visit_cells", visit, count, order.runs, order.run_length, tasks)
            if done:
                pool.wait()  # for the call before this one
                yield done / count
            done = covered
        pool.finish()
        yield 1


def host_costs(device: CpuDevice, problem: Problem, settings: Settings, pool: Pool) -> HostCosts:
    costs = HostCosts(device.padded_cost(problem.cost, pool.share), problem.cost.size)
    if not problem.level.radius:
        return costs
    guide, statistics = make_guide(device, problem, settings)
    tiles = native.tile(statistics.numpy(), pool.zeros) if statistics else None
    return costs._replace(guide=native.pad(guide.numpy(), pool.zeros), statistics=tiles)
