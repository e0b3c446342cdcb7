"""The moves of one grid level on the device: a batch of cells at a time, a kernel for each part."""

import math

import cupy
import numpy as np

from lestereo_gpu.backends.cuda import tiling
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.cuts import Graphs, graph_bytes
from lestereo_gpu.backends.cuda.labels import DeviceLabels
from lestereo_gpu.backends.cuda.structs import GROUP, REQUEST_WORDS, SIZE, STEP, address, record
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
    """Room for `count` moves. Every method only queues work."""

    def __init__(self, card: Card, labels: DeviceLabels, level: Level, count: int) -> None:
        self._card, self._labels, self._level = card, labels, level
        self.requests = cupy.empty((count, REQUEST_WORDS), np.int32)
        self.costs = cupy.empty((count, level.pitch), np.float32)
        self.graphs = Graphs(card, count, level.cutting, level.neighbours)
        self._spill = cupy.empty(count * level.filtering.scratch_words, np.float32)

    def make(self, unary: DeviceUnary, visit: Visit, corners: cupy.ndarray) -> None:
        """Algorithm 2, at some cells of a disjoint group."""
        level, requests = self._level, self.requests[: len(corners)]
        for turn in range(len(visit.steps)):
            self.propose(visit, corners, turn)
            unary.launch(requests, self.costs, level.pitch, level.filtering, self._spill)
            if level.rule == Rule.CUT:
                self.build_graphs(requests)
                self.graphs.cut(requests)
            self.accept(requests)

    def propose(self, visit: Visit, corners: cupy.ndarray, turn: int) -> None:
        group = record(GROUP, visit.key, address(corners), visit.cell, visit.rule)
        step, results = record(STEP, *visit.steps[turn]), (self.requests, self.graphs.progress)
        arguments = self._labels.argument, group, step, turn, *results
        self._card.launch("propose_planes", len(corners), tiling.PROPOSING, *arguments)

    def build_graphs(self, requests: cupy.ndarray, rounds: int = _SWEEP_ROUNDS) -> None:
        self._on_tiles("build_graph", requests, self._level.building, rounds)

    def accept(self, requests: cupy.ndarray) -> None:
        level = self._level
        self._on_tiles("accept_planes", requests, level.accepting, level.rule, self._labels.dropped)

    def _on_tiles(
        self, kernel: str, requests: cupy.ndarray, blocks: tiling.Blocks, *more: object
    ) -> None:
        batch = self._labels.argument, requests, self.costs, self._level.pitch
        graphs = record(SIZE, *blocks.tile), self.graphs.argument
        self._card.launch(kernel, len(requests), blocks, *batch, *graphs, *more)
