"""The arrays that all workers of a view share, and one worker's handle on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.model.view import FeatureTerm, VolumeTerm
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.settings import Settings

_RANGE_MARGIN = 5.0  # pixels around which a plane must stay in a strict range


@dataclass(frozen=True)
class HostCosts:
    """What the CPU kernels compute unary costs from. Images are padded."""

    guide: np.ndarray
    statistics: np.ndarray | None  # None selects the bilateral filter
    features: FeatureTerm | None
    volume: VolumeTerm | None


@dataclass(frozen=True)
class Cells:
    """A whole grid, for workers that compute the costs too. See kernels/cpu/cell_queue.h."""

    turn: np.ndarray  # one int32: how many tasks the workers have taken
    corners: np.ndarray  # int32, cells x 2
    places: np.ndarray  # int32, flat


@dataclass(frozen=True)
class Batch:
    """Cells whose unary costs come from a device."""

    turn: np.ndarray
    corners: np.ndarray
    progress: np.ndarray  # int32, cells x 5: Progress in kernels/cpu/requests.h
    requests: np.ndarray  # int32, moves x 8: Request there
    costs: np.ndarray  # float32, flat


@dataclass(frozen=True)
class Workspace:
    settings: Settings
    height: int
    width: int
    low: float
    high: float
    labels: np.ndarray  # padded: a, b, c and the unary cost
    weights: np.ndarray  # padded
    hints: np.ndarray | None  # padded
    stop: np.ndarray  # one int32; once it is set, workers return after their current move
    costs: HostCosts | None = None
    cells: Cells | None = None
    batches: tuple[Batch, ...] = ()


def make_unary(costs: HostCosts, width: int, settings: Settings) -> Any:
    unary = native.kernels().Unary(width, len(costs.guide) - 2, settings.radius)
    if (features := costs.features) is not None:
        unary.use_features(features.own, features.other, features.weights, features.caps)
    if (v := costs.volume) is not None:
        unary.use_volume(v.costs, v.first, v.direction, v.borrowed, v.cap)
    if costs.statistics is None:
        unary.use_bilateral_filter(costs.guide, 255 / settings.gamma)
    else:
        unary.use_guided_filter(costs.guide, costs.statistics)
    return unary


class Worker:
    """Its methods take cells from the shared queue until none is left."""

    def __init__(self, space: Workspace) -> None:
        self._space = space
        self._kernels = native.kernels()
        settings = space.settings
        margin = _RANGE_MARGIN if settings.strict_range else 0.0
        self._expansion = self._kernels.Expansion(
            space.labels, space.weights, space.hints, space.width, space.height,
            space.low, space.high, margin, settings.smoothness_cap,
        )  # fmt: skip
        if settings.solver == "pymaxflow":
            from lestereo_gpu.backends.cpu.pymaxflow_solver import source_side

            self._expansion.use_solver(source_side)
        if space.costs is not None:
            self._unary = make_unary(space.costs, space.width, settings)

    def energy(self) -> float:
        return float(self._expansion.energy())

    def begin(self, visit: Visit) -> None:
        self._visit = self._kernels.Visit(*visit)

    def visit_cells(self, count: int, runs: int, run_length: int, tasks: int) -> None:
        cells, stop = self._space.cells, self._space.stop
        assert cells is not None
        try:
            self._expansion.visit_cells(
                self._unary, self._visit, stop, cells.turn, cells.corners, cells.places,
                count, runs, run_length, tasks,
            )  # fmt: skip
        except BaseException:
            stop[0] = 1  # others may be waiting for the cell that this worker had
            raise

    def advance_cells(self, slot: int, count: int, depth: int, pitch: int) -> None:
        batch = self._space.batches[slot]
        self._expansion.advance_cells(
            self._visit, self._space.stop, batch.turn, batch.corners, batch.progress,
            batch.requests, batch.costs, count, depth, pitch,
        )  # fmt: skip
