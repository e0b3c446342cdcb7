"""The GPU pipeline without a device: costs are computed once on the CPU, then played back."""

import contextlib
from typing import Any

import numpy as np

from bench.context import Scene
from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.backends.cpu.labeling import host_costs
from lestereo_gpu.backends.cpu.workspace import make_unary
from lestereo_gpu.backends.cuda.host_cuts import IN_FLIGHT
from lestereo_gpu.matching.tools import load_network
from lestereo_gpu.model.pair import Range
from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.optimize.optimizer import Solution, optimize
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.costs import costs
from lestereo_gpu.stages.problem import Problem


def left_view(scene: Scene, settings: Settings) -> View:
    span = Range(0, settings.max_disparity or scene.max_disparity)
    network = load_network(settings, 0) if settings.cost.startswith("mccnn") else None
    problem = Problem(scene.photos, span, settings, network=network)
    return costs(problem, CpuBackend(settings), lambda share: None).left


def solve_left_view(scene: Scene, settings: Settings, backend: Backend, **hooks: Any) -> Solution:
    """`hooks` are those of `optimize`."""
    with contextlib.closing(backend):
        backend.setup()
        return optimize([left_view(scene, settings)], settings, backend, **hooks)[0]


class HostOnly:
    """Answers each batch from a tape. Copying it stands for the copy out of pinned memory."""

    def __init__(self, tape: list[np.ndarray]) -> None:
        self.tape = tape
        self._played = 0
        self._pending = [0] * IN_FLIGHT

    def load(self, view: View, settings: Settings, regions: int, floats: int, fewest: int) -> int:
        return max(floats, fewest)

    def begin_group(self, size: int, width: int, height: int) -> int:
        return size

    def submit(self, slot: int, requests: np.ndarray, pitch: int) -> None:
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
        self.requests = 0

    def load(self, view: View, settings: Settings, regions: int, floats: int, fewest: int) -> int:
        self._unary = make_unary(host_costs(view, settings), view.shape[1], settings)
        return super().load(view, settings, regions, floats, fewest)

    def submit(self, slot: int, requests: np.ndarray, pitch: int) -> None:
        costs = np.zeros((len(requests), pitch), np.float32)
        for row, region, plane in zip(
            costs, requests[:, :4].tolist(), requests.view(np.float32)[:, 4:7].tolist(), strict=True
        ):
            found = self._unary.costs(plane, region).ravel()
            row[: found.size] = found
        self.tape.append(costs.ravel())
        self.requests += len(requests)
        super().submit(slot, requests, pitch)
