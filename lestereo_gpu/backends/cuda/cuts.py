"""The graphs of a batch of moves on the device, and their minimum cuts."""

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.launcher import Launch
from lestereo_gpu.backends.cuda.structs import CUT_MEMORY, GRAPHS, address, record
from lestereo_gpu.backends.cuda.tiling import Cutting


def graph_bytes(cutting: Cutting, neighbours: int) -> int:
    return 4 * (cutting.nodes * (neighbours + 2) + cutting.blocks.scratch_words + 2)


class Graphs:
    """See kernels/device/graph.cuh."""

    def __init__(self, card: Card, count: int, cutting: Cutting, neighbours: int) -> None:
        self._card, self._cutting, self._neighbours = card, cutting, neighbours
        self.arcs = cupy.empty((count, cutting.nodes, neighbours), np.float32)
        self.balances = cupy.empty((count, cutting.nodes), np.float32)
        marks = cupy.empty(count * cutting.nodes + 2 * cutting.spare, np.uint32)
        self.marks = marks[cutting.spare : -cutting.spare].reshape(count, -1)
        self.progress = cupy.empty((count, 2), np.int32)
        pointers = map(address, (self.arcs, self.balances, self.marks, self.progress))
        self.argument = record(GRAPHS, *pointers, cutting.nodes)
        self._tails = cupy.empty((count, cutting.blocks.scratch_words), np.int32)
        self._memory = record(CUT_MEMORY, address(self._tails), cutting.shared, cutting.head)

    def cutting(self, requests: cupy.ndarray) -> list[Launch]:
        """The host does not wait to learn when all are done: a later launch then ends at once."""
        arguments = self._cutting.blocks, requests, self.argument, self._memory, self._neighbours
        return [self._card.bound("min_cut", *arguments, limit) for limit in self._cutting.limits]
