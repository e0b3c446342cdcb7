"""The GPU pipeline without a device: costs are computed once on the CPU, then played back."""

import contextlib
from typing import Any

import numpy as np

from bench.context import Scene
from lestereo_gpu.core.pair import Range
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.expansion.cpu.host_cuts import IN_FLIGHT, DeviceCosts, HostCutsOptimizer
from lestereo_gpu.expansion.cpu.optimizer import host_costs
from lestereo_gpu.expansion.cpu.pool import ThreadPool
from lestereo_gpu.expansion.cpu.workspace import make_unary
from lestereo_gpu.expansion.optimize import Solution, optimize
from lestereo_gpu.expansion.problem import Problem, View
from lestereo_gpu.expansion.pyramid import Pyramid
from lestereo_gpu.expansion.schedule import pyramid_levels
from lestereo_gpu.matching.backend import Backend
from lestereo_gpu.matching.engine import load_network
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.costs import matching_costs
from lestereo_gpu.stages.expansion_moves import pose_views
from lestereo_gpu.stages.sgm import fit_targets, match_for_start
from lestereo_gpu.stages.types import StereoPair


def left_view(scene: Scene, settings: Settings) -> View:
    span, device = Range(0, settings.max_disparity or scene.max_disparity), CpuDevice()
    network = load_network(settings, 0) if settings.cost.startswith("mccnn") else None
    pair = StereoPair(scene.images, None, span, None)
    costs = matching_costs(device, pair, settings, network=network)
    sgm = match_for_start(device, pair, costs.left, settings, network, lambda fraction: None)
    return pose_views(pair, costs, fit_targets(device, sgm), settings).left


def left_problem(scene: Scene, settings: Settings, depth: int = -1) -> Problem:
    """At the finest level, or at the one with that index."""
    view = left_view(scene, settings)
    level = pyramid_levels(settings, view.colours.size)[depth]
    return Pyramid(CpuDevice(), view, level.block).pose(level, settings)


def solve_left_view(scene: Scene, settings: Settings, backend: Backend, **hooks: Any) -> Solution:
    """`hooks` are those of `optimize`."""
    with contextlib.closing(backend):
        backend.setup()
        (found,) = optimize([left_view(scene, settings)], settings, *backend[:2], **hooks)
        return found._replace(planes=Array(found.planes.numpy()))


def host_cuts(settings: Settings, costs: DeviceCosts) -> Backend:
    return Backend(host := CpuDevice(), HostCutsOptimizer(settings, host, costs))


class HostOnly:
    """Answers each batch from a tape. Copying it stands for the copy out of pinned memory."""

    def __init__(self, tape: list[np.ndarray]) -> None:
        self.tape = tape
        self._played = 0
        self._pending = [0] * IN_FLIGHT

    def load(
        self, problem: Problem, settings: Settings, regions: int, floats: int, min_floats: int
    ) -> int:
        return max(floats, min_floats)

    def begin_group(self, size: int, width: int, height: int) -> int:
        return size

    def submit(self, slot: int, moves: np.ndarray, pitch: int) -> None:
        self._pending[slot] = self._played
        self._played += 1

    def collect(self, slot: int, costs: np.ndarray) -> None:
        recorded = self.tape[self._pending[slot]]
        costs[: recorded.size] = recorded

    def release(self) -> None:
        """It holds nothing."""


class Recorder(HostOnly):
    def __init__(self) -> None:
        super().__init__([])
        self.moves = 0

    def load(
        self, problem: Problem, settings: Settings, regions: int, floats: int, min_floats: int
    ) -> int:
        self._unary = make_unary(
            host_costs(CpuDevice(), problem, settings, ThreadPool(0)), problem.level, settings
        )
        return super().load(problem, settings, regions, floats, min_floats)

    def submit(self, slot: int, moves: np.ndarray, pitch: int) -> None:
        costs = np.zeros((len(moves), pitch), np.float32)
        for row, region, plane in zip(
            costs, moves[:, :4].tolist(), moves.view(np.float32)[:, 4:7].tolist(), strict=True
        ):
            found = self._unary.costs(plane, region).ravel()
            row[: found.size] = found
        self.tape.append(costs.ravel())
        self.moves += len(moves)
        super().submit(slot, moves, pitch)
