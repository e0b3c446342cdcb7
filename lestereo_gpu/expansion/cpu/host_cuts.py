"""Host cuts: a group's candidate planes stream through a device in batches, while workers cut."""

import contextlib
import math
import operator
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from lestereo_gpu.device import native
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.expansion.cpu.optimizer import CpuOptimizer, HostLabeling
from lestereo_gpu.expansion.cpu.pool import Pool
from lestereo_gpu.expansion.cpu.workspace import Batch
from lestereo_gpu.expansion.grid import disjoint_groups, largest_group
from lestereo_gpu.expansion.problem import Labeling, Problem
from lestereo_gpu.expansion.schedule import Proposer, Rule, Visit
from lestereo_gpu.settings import Settings

# With two batches in flight, the workers cut one while the other is fetched. With three, the device
# has its next one queued as well.
IN_FLIGHT = 3
_MIN_FLOATS = 100_000  # a further batch with fewer costs is not worth its launches
_MAX_FLOATS = 4 << 20  # of costs in a batch; more would only lengthen the pipeline's ends
_MAX_AHEAD = 8  # moves of one cell in a launch
_OVERHANG = 16  # floats that a worker's vector loads may read past the last cost


def _depth(visit: Visit) -> int:
    """How many moves a cell may ask for at once. A fit to a map can go with the move before it.
    Under cuts, a randomization seldom changes the pixel that the next one starts from; pixel by
    pixel it does so too often."""
    proposers = [step.proposer for step in visit.steps]
    fits = sum(step.fits_a_map for step in visit.steps[1:])
    ahead = max(proposers.count(Proposer.RANDOMIZATION), 1 + fits)
    return min(ahead, _MAX_AHEAD) if visit.rule == Rule.CUT else 1


def _batch_size(cells: int, pitch: int) -> int:
    """The cells of a group are split into as many batches as their costs are worth."""
    return -(-cells // min(1 + cells * pitch // _MIN_FLOATS, IN_FLIGHT))


class DeviceCosts(Protocol):
    """The device's side, with one slot for each batch in flight. Moves are int32, N x 8, and their
    costs are flat, with `pitch` floats for each."""

    def load(
        self, problem: Problem, settings: Settings, regions: int, floats: int, min_floats: int
    ) -> int:
        """Take the problem in and make the slots. Returns how many costs a slot holds: `floats` if
        there is room, and never under `min_floats`."""

    def begin_group(self, size: int, width: int, height: int) -> int:
        """How many regions of width x height will go into a batch, at most `size`."""

    def submit(self, slot: int, moves: np.ndarray, pitch: int) -> None:
        """Copy a batch's moves, start on them, and return at once."""

    def collect(self, slot: int, costs: np.ndarray) -> None:
        """Wait for that batch, and copy its costs out."""

    def release(self) -> None:
        """Let go of the problem."""


class HostCutsOptimizer(CpuOptimizer):
    """The CPU's workers cut, with unary costs from a GPU."""

    def __init__(self, settings: Settings, host: CpuDevice, costs: DeviceCosts) -> None:
        # The main thread needs the GIL to feed the GPU.
        super().__init__(settings.replace(pool=settings.pool or "processes"), host)
        self._costs = costs

    @contextlib.contextmanager
    def open(
        self, problems: Sequence[Problem], settings: Settings, visits: list[Visit]
    ) -> Iterator[Labeling]:
        try:
            with super().open(problems, settings, visits) as labeling:
                yield labeling
        finally:
            self._costs.release()

    def _labeling(
        self, problem: Problem, settings: Settings, visits: list[Visit], pool: Pool
    ) -> Labeling:
        return StreamedLabeling(problem, settings, visits, pool, self._costs)


class StreamedLabeling(HostLabeling):
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        visits: list[Visit],
        pool: Pool,
        device: DeviceCosts,
    ) -> None:
        pitches = [math.prod(visit.region_size(*problem.shape)) for visit in visits]
        groups = [largest_group(visit.cell, *problem.shape, visit.period) for visit in visits]
        # A batch is at most half a group, or a whole one that is too small to be split.
        sizes = [
            max(-(-group // 2), min(group, _MIN_FLOATS // pitch))
            for group, pitch in zip(groups, pitches, strict=True)
        ]
        counts = [size * _depth(visit) for size, visit in zip(sizes, visits, strict=True)]
        cells, regions = max(sizes), max(counts)
        useful = min(max(map(operator.mul, counts, pitches)), _MAX_FLOATS)
        floats = device.load(problem, settings, regions, useful, max(pitches))
        batches = tuple(
            Batch(
                turn=pool.zeros((1,), np.int32),
                corners=pool.zeros((cells, 2), np.int32),
                progress=pool.zeros((cells, 5), np.int32),
                moves=pool.zeros((regions, 8), np.int32),
                costs=pool.zeros((floats + _OVERHANG,), np.float32),
            )
            for _ in range(IN_FLIGHT)
        )
        self._device = device
        super().__init__(problem, settings, pool, batches=batches)

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        visit = visits[0]
        groups = disjoint_groups(visit.cell, *self.space.shape, visit.period)
        for done, corners in enumerate(groups, 1):
            self._expand_group(visit, corners)
            yield done / len(groups)

    def _expand_group(self, visit: Visit, corners: np.ndarray) -> None:
        """A batch keeps its slot through all steps, since each proposal follows the last cut."""
        space, pool, device = self.space, self._pool, self._device
        width, height = visit.region_size(*space.shape)
        pitch, room = width * height, len(space.batches[0].costs) - _OVERHANG
        wanted = _batch_size(len(corners), pitch) * _depth(visit)
        allowed = device.begin_group(min(wanted, room // pitch), width, height)
        depth = min(_depth(visit), allowed)
        size, moves = allowed // depth, np.empty((allowed, 8), np.int32)
        gather_moves = native.kernels().gather_moves
        waiting = deque(corners[start : start + size] for start in range(0, len(corners), size))
        # Slot and cells of the batches at the workers and on the device, oldest first.
        cutting, computing = deque[tuple[int, int]](), deque[tuple[int, int]]()

        def hand_over(slot: int, count: int) -> None:
            space.batches[slot].turn[0] = 0
            pool.start("advance_cells", visit, slot, count, depth, pitch)
            cutting.append((slot, count))

        def refill(slot: int) -> None:
            if waiting:
                batch, count = space.batches[slot], len(waiting[0])
                batch.corners[:count], batch.progress[:count] = waiting.popleft(), 0
                hand_over(slot, count)

        for slot in range(IN_FLIGHT):
            refill(slot)
        while cutting or computing:
            if computing and len(cutting) < 2:  # the workers come first: they bound the speed
                slot, count = computing.popleft()
                device.collect(slot, space.batches[slot].costs)
                hand_over(slot, count)
                continue
            slot, count = cutting.popleft()
            pool.wait()
            found = gather_moves(space.batches[slot].moves, count * depth, moves)
            if found and not space.stop[0]:
                device.submit(slot, moves[:found], pitch)
                computing.append((slot, count))
            else:
                refill(slot)
