"""Streams a group's candidate planes through a device in batches, while the workers cut."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator

import numpy as np

from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.grid import Round, disjoint_groups, largest_group
from lestereo_gpu.optimize.pool import Pool
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.optimize.workspace import Batch, Workspace
from lestereo_gpu.settings import Settings

IN_FLIGHT = 2  # batches: the device computes one while the workers cut the other
_MOST_FLOATS = 4 << 20  # of costs in a batch; more would only lengthen the pipeline's ends
_OVERHANG = 16  # floats that a worker's vector loads may read past the last cost


def _region_size(visit: Visit, space: Workspace) -> tuple[int, int]:
    return min(visit.region, space.width), min(visit.region, space.height)


def _half(cells: int) -> int:
    return -(-cells // IN_FLIGHT)


class StreamingBackend(ABC):
    """The host's side. A subclass is the device, with one slot for each batch in flight."""

    @abstractmethod
    def load(self, view: View, settings: Settings, regions: int, floats: int, fewest: int) -> int:
        """Take the view in and make the slots. Returns how many costs a slot holds: `floats` if
        there is room, and never under `fewest`."""

    @abstractmethod
    def begin_group(self, size: int, width: int, height: int) -> int:
        """How many regions of width x height will go into a batch, at most `size`."""

    @abstractmethod
    def submit(self, slot: int, requests: np.ndarray, pitch: int) -> None:
        """Start on a batch, and return at once."""

    @abstractmethod
    def collect(self, slot: int, costs: np.ndarray) -> None:
        """Wait for that batch, and copy its costs out."""

    def prepare(self, view: View, space: Workspace, pool: Pool, visits: list[Visit]) -> Workspace:
        regions = _half(largest_group(min(v.cell for v in visits), space.height, space.width))
        pitches = {
            visit.cell: math.prod(_region_size(visit, space))
            for visit in sorted(visits, key=lambda v: v.region)
        }
        useful = max(
            pitch * _half(largest_group(cell, space.height, space.width))
            for cell, pitch in pitches.items()
        )
        floats = self.load(
            view, space.settings, regions, min(useful, _MOST_FLOATS), max(pitches.values())
        )
        batches = tuple(
            Batch(
                corners=pool.zeros((regions, 2), np.int32),
                requests=pool.zeros((regions, 8), np.int32),
                costs=pool.zeros((floats + _OVERHANG,), np.float32),
            )
            for _ in range(IN_FLIGHT)
        )
        return dataclasses.replace(space, batches=batches)

    def rounds(self, cell: int, height: int, width: int, workers: int) -> Iterator[Round]:
        return disjoint_groups(cell, height, width)

    def expand(self, visit: Visit, cells: Round, space: Workspace, pool: Pool) -> None:
        """A batch keeps its slot through all steps, since each proposal follows the last cut."""
        corners, (width, height) = cells.corners, _region_size(visit, space)
        pitch, room = width * height, len(space.batches[0].costs) - _OVERHANG
        size = self.begin_group(min(_half(len(corners)), room // pitch), width, height)
        waiting = deque(corners[start : start + size] for start in range(0, len(corners), size))
        turns = deque((slot, 0, 0) for slot in range(IN_FLIGHT))
        while turns:
            slot, count, step = turns.popleft()
            batch = space.batches[slot]
            if step > 0:
                self.collect(slot, batch.costs)
            elif waiting:
                count = len(waiting[0])
                batch.corners[:count] = waiting.popleft()
            else:
                continue
            pool.run("advance_cells", slot, count, step, pitch)
            if step < len(visit.steps):
                self.submit(slot, batch.requests[:count], pitch)
                turns.append((slot, count, step + 1))
            else:
                turns.appendleft((slot, 0, 0))  # refill it before the device runs dry
