"""Moves with a kernel for each part, and graphs in global memory. They serve levels with a filter,
8 neighbours, and regions that are too large for shared memory."""

import functools
import math
from typing import Any

import cupy
import numpy as np

from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.device.launcher import Launch
from lestereo_gpu.device.structs import record
from lestereo_gpu.expansion.cuda import tiling
from lestereo_gpu.expansion.cuda.labels import DeviceLabels
from lestereo_gpu.expansion.cuda.unary import DeviceUnary
from lestereo_gpu.expansion.schedule import Rule, Visit
from lestereo_gpu.settings import Level, Settings

MOVE_WORDS = 8  # x0, y0, x1, y1; a, b, c; a place for the host
_SWEEP_ROUNDS = 2  # more leave the cut as much to do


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
        both = (record("Limits", limit, limits[-1]) for limit in limits)
        return [self._device.bind("min_cut", shape, *arguments, one) for one in both]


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
    """Room for `count` moves. Its methods give launches, which only queue work. `bounded` counts
    the moves whose cuts reach their bound on work."""

    def __init__(
        self, device: CudaDevice, labels: DeviceLabels, plan: MovePlan, count: int, bounded: Array
    ) -> None:
        self._device, self._labels, self._plan, self._bounded = device, labels, plan, bounded
        self.moves = cupy.empty((count, MOVE_WORDS), np.int32)
        self.costs = cupy.empty((count, plan.pitch), np.float32)
        self.graphs = Graphs(device, count, plan.cutting, plan.neighbours)
        self._spill = cupy.empty(count * plan.unary.scratch_words, np.float32)

    def for_visit(self, unary: DeviceUnary, visit: Visit) -> Launch:
        """Algorithm 2 at some cells of one group, given as their count, the group and the first."""
        plan = self._plan
        proposals = [self.bind_propose(visit, turn) for turn in range(len(visit.steps))]
        parts = [unary.bind(self.moves, self.costs, plan.pitch, plan.unary, self._spill)]
        if plan.rule == Rule.CUT:
            parts += [self.bind_build(), *self.graphs.bind_cut(self.moves)]
        return functools.partial(self._make, proposals, [*parts, self.bind_accept()])

    def _make(self, proposals: list[Launch], parts: list[Launch], count: int, *where: int) -> None:
        """A method, so that whoever can call it keeps the buffers alive."""
        for propose in proposals:
            propose(count, *where)
            for part in parts:
                part(count)

    def bind_propose(self, visit: Visit, turn: int) -> Launch:
        cells, step = tiling.pack_cells(visit, self._labels.array.size), visit.steps[turn]
        what = self._labels.labeling, cells, visit.key, record("Step", *step), turn
        where = self.moves, self.graphs.progress
        return self._device.bind("propose_planes", tiling.PROPOSING, *what, *where)

    def bind_build(self, rounds: int = _SWEEP_ROUNDS) -> Launch:
        return self._on_tiles("build_graph", self._plan.building, rounds)

    def bind_accept(self) -> Launch:
        return self._on_tiles("accept_planes", self._plan.accepting, self._plan.rule, self._bounded)

    def _on_tiles(self, kernel: str, tiles: tiling.Tiling, *more: object) -> Launch:
        batch = self._labels.labeling, self.moves, self.costs, self._plan.pitch
        graphs = record("Size", *tiles.tile), self.graphs.fields
        return self._device.bind(kernel, tiles.shape, *batch, *graphs, *more)
