"""One view's labels on the GPU, and its moves: a batch of cells at a time, a kernel a step."""

import functools
import math
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.device.launcher import Launch
from lestereo_gpu.device.structs import LaunchShape, record
from lestereo_gpu.expansion.cuda import tiling
from lestereo_gpu.expansion.cuda.unary import DeviceUnary
from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.expansion.schedule import Rule, Visit
from lestereo_gpu.settings import Level, Settings

MOVE_WORDS = 8  # x0, y0, x1, y1; a, b, c; a place for the host
_SWEEP_ROUNDS = 2  # more leave the cut as much to do


class DeviceLabels:
    """Every method only queues work."""

    def __init__(self, device: CudaDevice, problem: Problem, settings: Settings) -> None:
        self._device, (height, width) = device, problem.shape
        self.array = device.empty((height, width, 4), np.float32)  # a, b, c and the unary cost
        if problem.planes is not None:
            device.run("planes_to_labels", problem.shape, problem.planes, self.array)
        self.fields = {  # of `Labeling` in kernels/device/labeling.cuh
            **{"labels": self.array, "weights": problem.weights, "targets": problem.targets},
            **{"width": width, "height": height, "neighbours": settings.neighbors},
            "range": (*problem.disparity_range, problem.margin),
            "truncation": settings.smoothness_cap,
        }

    def row_energies(self) -> Array:
        rows = self._device.empty(self.array.shape[:1], np.float32)
        self._device.bind("row_energies", LaunchShape(32), self.fields, rows)(rows.shape[0])
        return rows

    def planes(self) -> Array:
        return self._device.run("labels_to_planes", self.array.shape, self.array)


class Graphs:
    """The graphs of a batch of moves. See kernels/device/graph.cuh."""

    def __init__(
        self, device: CudaDevice, count: int, cutting: tiling.Cutting, neighbours: int
    ) -> None:
        self._device, self._cutting, self._neighbours = device, cutting, neighbours
        self.arcs = cupy.empty((count, cutting.nodes, neighbours), np.float32)
        self.balances = cupy.empty((count, cutting.nodes), np.float32)
        marks = cupy.empty(count * cutting.nodes + 2 * cutting.spare, np.uint32)
        self.marks = marks[cutting.spare : -cutting.spare].reshape(count, -1)
        self.progress = cupy.empty((count, 2), np.int32)
        names = "arcs", "balances", "marks", "progress"
        self.fields = {f"all_{name}": vars(self)[name] for name in names} | {"pitch": cutting.nodes}
        tails = cupy.empty((count, cutting.tiling.scratch_words), np.int32)
        self._memory = {"tails": tails, "shared": cutting.shared, "head": cutting.head}

    def bind_cut(self, moves: Any) -> list[Launch]:
        """The host does not wait to learn when all are done: a later launch then ends at once."""
        shape, limits = self._cutting.tiling.shape, self._cutting.limits
        arguments = moves, self.fields, self._memory, self._neighbours
        return [self._device.bind("min_cut", shape, *arguments, limit) for limit in limits]


class MovePlan:
    """How the kernels take a visit's regions, and what one move needs."""

    def __init__(
        self,
        shared_bytes: int,
        level: Level,
        settings: Settings,
        visit: Visit,
        shape: tuple[int, int],
    ) -> None:
        region = tiling.Size(*visit.region_size(*shape))
        graph = region if visit.rule == Rule.CUT else tiling.Size(1, 1)
        self.rule, self.neighbours, self.pitch = visit.rule, settings.neighbors, math.prod(region)
        self.unary = tiling.unary_tiling(level, settings, region, shared_bytes)
        self.building, self.accepting = tiling.graph_tiling(region), tiling.accept_tiling(region)
        self.cutting = cutting = tiling.plan_cut(graph, self.neighbours, shared_bytes)
        graph_words = cutting.nodes * (self.neighbours + 2) + cutting.tiling.scratch_words + 2
        self.bytes_a_move = 4 * (MOVE_WORDS + self.pitch + self.unary.scratch_words + graph_words)
        self.max_moves = tiling.regions_within_watchdog(level, settings, self.unary, cutting.nodes)


class MoveBatch:
    """Room for `count` moves. Its methods give launches, which only queue work. `dropped` counts
    the moves whose cuts reach their bound on work."""

    def __init__(
        self, device: CudaDevice, labels: DeviceLabels, plan: MovePlan, count: int, dropped: Array
    ) -> None:
        self._device, self._labels, self._plan, self._dropped = device, labels, plan, dropped
        self.moves = cupy.empty((count, MOVE_WORDS), np.int32)
        self.costs = cupy.empty((count, plan.pitch), np.float32)
        self.graphs = Graphs(device, count, plan.cutting, plan.neighbours)
        self._spill = cupy.empty(count * plan.unary.scratch_words, np.float32)

    def for_visit(
        self, unary: DeviceUnary, visit: Visit, corners: Array
    ) -> Callable[[range], None]:
        """Algorithm 2, for a stretch of `corners` that is within one disjoint group."""
        plan = self._plan
        proposals = [self.bind_propose(visit, turn, corners) for turn in range(len(visit.steps))]
        parts = [unary.bind(self.moves, self.costs, plan.pitch, plan.unary, self._spill)]
        if plan.rule == Rule.CUT:
            parts += [self.bind_build(), *self.graphs.bind_cut(self.moves)]
        return functools.partial(self._make, proposals, [*parts, self.bind_accept()])

    def _make(self, proposals: list[Launch], parts: list[Launch], cells: range) -> None:
        """A method, so that whoever can call it keeps the buffers alive."""
        for propose in proposals:
            propose(len(cells), cells.start)
            for part in parts:
                part(len(cells))

    def bind_propose(self, visit: Visit, turn: int, corners: Array) -> Launch:
        group = record("Group", visit.key, visit.cell, visit.rule)
        what = self._labels.fields, group, record("Step", *visit.steps[turn]), turn
        where = self.moves, self.graphs.progress, corners
        return self._device.bind("propose_planes", tiling.PROPOSING, *what, *where)

    def bind_build(self, rounds: int = _SWEEP_ROUNDS) -> Launch:
        return self._on_tiles("build_graph", self._plan.building, rounds)

    def bind_accept(self) -> Launch:
        return self._on_tiles("accept_planes", self._plan.accepting, self._plan.rule, self._dropped)

    def _on_tiles(self, kernel: str, tiles: tiling.Tiling, *more: object) -> Launch:
        batch = self._labels.fields, self.moves, self.costs, self._plan.pitch
        graphs = record("Size", *tiles.tile), self.graphs.fields
        return self._device.bind(kernel, tiles.shape, *batch, *graphs, *more)
