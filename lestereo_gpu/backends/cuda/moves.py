"""The moves of one grid level on the device: a batch of cells at a time, a kernel for each part."""

import functools
import math
from collections.abc import Callable

import cupy
import numpy as np

from lestereo_gpu.backends.cuda import tiling
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.cuts import Graphs, graph_bytes
from lestereo_gpu.backends.cuda.labels import DeviceLabels
from lestereo_gpu.backends.cuda.launcher import Launch
from lestereo_gpu.backends.cuda.structs import GROUP, REQUEST_WORDS, SIZE, STEP, record
from lestereo_gpu.backends.cuda.unary import DeviceUnary
from lestereo_gpu.optimize.schedule import Rule, Visit
from lestereo_gpu.settings import Settings

_SWEEP_ROUNDS = 2  # more leave the cut as much to do


class Level:
    """How the kernels take a visit's regions, and what one move needs."""

    def __init__(
        self, card: Card, settings: Settings, visit: Visit, shape: tuple[int, int]
    ) -> None:
        region = tiling.Size(*visit.region_size(*shape))
        graph = region if visit.rule == Rule.CUT else tiling.Size(1, 1)
        self.rule, self.neighbours, self.pitch = visit.rule, settings.neighbors, math.prod(region)
        self.filtering = tiling.filtering(settings, region, card.shared_bytes)
        self.building, self.accepting = tiling.building(region), tiling.accepting(region)
        self.cutting = tiling.cutting(graph, self.neighbours, card.shared_bytes)
        words = REQUEST_WORDS + self.pitch + self.filtering.scratch_words
        self.bytes_a_move = 4 * words + graph_bytes(self.cutting, self.neighbours)
        self.most_moves = tiling.regions_within_watchdog(
            settings, self.filtering, self.cutting.nodes
        )


class Moves:
    """Room for `count` moves. Its methods give launches, which only queue work."""

    def __init__(self, card: Card, labels: DeviceLabels, level: Level, count: int) -> None:
        self._card, self._labels, self._level = card, labels, level
        self.requests = cupy.empty((count, REQUEST_WORDS), np.int32)
        self.costs = cupy.empty((count, level.pitch), np.float32)
        self.graphs = Graphs(card, count, level.cutting, level.neighbours)
        self._spill = cupy.empty(count * level.filtering.scratch_words, np.float32)

    def for_visit(
        self, unary: DeviceUnary, visit: Visit, corners: cupy.ndarray
    ) -> Callable[[range], None]:
        """Algorithm 2, for a stretch of `corners` that is within one disjoint group."""
        level, batch = self._level, (self.requests, self.costs)
        proposals = [self.proposing(visit, turn, corners) for turn in range(len(visit.steps))]
        parts = [unary.filtering(*batch, level.pitch, level.filtering, self._spill)]
        if level.rule == Rule.CUT:
            parts += [self.building(), *self.graphs.cutting(self.requests)]
        parts.append(self.accepting())

        return functools.partial(self._make, proposals, parts)

    def _make(self, proposals: list[Launch], parts: list[Launch], cells: range) -> None:
        """A method, so that whoever can call it keeps the buffers alive."""
        for propose in proposals:
            propose(len(cells), cells.start)
            for part in parts:
                part(len(cells))

    def proposing(self, visit: Visit, turn: int, corners: cupy.ndarray) -> Launch:
        plan = (
            record(GROUP, visit.key, visit.cell, visit.rule),
            record(STEP, *visit.steps[turn]),
            turn,
        )
        arguments = self._labels.argument, *plan, self.requests, self.graphs.progress, corners
        return self._card.bound("propose_planes", tiling.PROPOSING, *arguments)

    def building(self, rounds: int = _SWEEP_ROUNDS) -> Launch:
        return self._on_tiles("build_graph", self._level.building, rounds)

    def accepting(self) -> Launch:
        level = self._level
        return self._on_tiles("accept_planes", level.accepting, level.rule, self._labels.dropped)

    def _on_tiles(self, kernel: str, blocks: tiling.Blocks, *more: object) -> Launch:
        batch = self._labels.argument, self.requests, self.costs, self._level.pitch
        graphs = record(SIZE, *blocks.tile), self.graphs.argument
        return self._card.bound(kernel, blocks, *batch, *graphs, *more)
