"""The arrays that all workers of a view share, and one worker's handle on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lestereo_gpu import native
from lestereo_gpu.model.view import FeatureTerm, VolumeTerm
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.settings import Settings

NEXT_CELL, STOP = 0, 1  # entries of Workspace.control

_RANGE_MARGIN = 5.0  # pixels around which a plane must stay in a strict range


@dataclass(frozen=True)
class HostCosts:
    """What the CPU kernels compute unary costs from. Images are padded."""

    guide: np.ndarray
    statistics: np.ndarray | None  # None selects the bilateral filter
    features: FeatureTerm | None
    volume: VolumeTerm | None


@dataclass(frozen=True)
class Batch:
    """Cells whose unary costs come from a device."""

    corners: np.ndarray  # int32, cells x 2
    requests: np.ndarray  # int32, cells x 8: Request in kernels/cpu/visit.h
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
    corners: np.ndarray  # of the round at hand
    control: np.ndarray
    costs: HostCosts | None = None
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
            from lestereo_gpu.optimize.pymaxflow_solver import source_side

            self._expansion.use_solver(source_side)
        if space.costs is not None:
            self._unary = make_unary(space.costs, space.width, settings)

    def energy(self) -> float:
        return float(self._expansion.energy())

    def begin(self, visit: Visit) -> None:
        self._visit = self._kernels.Visit(*visit)

    def visit_cells(self, count: int, runs: int, run_length: int) -> None:
        space = self._space
        self._expansion.visit_cells(
            self._unary, self._visit, space.control, space.corners[:count], runs, run_length
        )

    def advance_cells(self, slot: int, count: int, step: int, pitch: int) -> None:
        batch = self._space.batches[slot]
        self._expansion.advance_cells(
            self._visit, self._space.control, batch.corners[:count],
            step, batch.requests, batch.costs, pitch,
        )  # fmt: skip
