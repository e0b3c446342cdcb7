"""Streams a group's candidate planes through the device while the workers cut."""

import contextlib
import dataclasses
from collections import deque
from collections.abc import Iterator

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.launcher import Kernel
from lestereo_gpu.backends.cuda.slot import Slot
from lestereo_gpu.backends.cuda.tiling import regions_within_watchdog, tile_regions
from lestereo_gpu.backends.cuda.unary import DeviceUnary, free_memory
from lestereo_gpu.errors import RunError
from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.grid import largest_group
from lestereo_gpu.optimize.pool import Pool
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.optimize.workspace import Batch, Workspace

IN_FLIGHT = 2  # batches: the device computes one while the workers cut the other
_MOST_FLOATS = 4 << 20  # of costs in a batch; more would only lengthen the pipeline's ends
_OVERHANG = 16  # floats that a worker's vector loads may read past the last cost
_MULTIPROCESSOR_COUNT = 16  # cudaDevAttrMultiProcessorCount


def _region_size(visit: Visit, space: Workspace) -> tuple[int, int]:
    return min(visit.region, space.width), min(visit.region, space.height)


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int) -> None:
        self._device = device
        self._kernels: dict[str, Kernel] = {}
        self._slots: list[Slot] = []
        self._unary: DeviceUnary | None = None
        with self._on_device():
            self._processors = cupy.cuda.runtime.deviceGetAttribute(_MULTIPROCESSOR_COUNT, device)

    def compile(self, aggregation: str) -> Kernel:
        if aggregation not in self._kernels:
            with self._on_device():
                self._kernels[aggregation] = Kernel(f"{aggregation}_filter")
        return self._kernels[aggregation]

    def prepare(self, view: View, space: Workspace, pool: Pool, visits: list[Visit]) -> Workspace:
        kernel = self.compile(space.settings.aggregation)
        regions = -(-len(space.corners) // IN_FLIGHT)
        pitches = {visit: int(np.prod(_region_size(visit, space))) for visit in visits}
        useful = max(
            pitch * -(-largest_group(visit.cell, space.height, space.width) // IN_FLIGHT)
            for visit, pitch in pitches.items()
        )
        with self._on_device():
            self._unary = DeviceUnary(view, space.settings, kernel)
            floats = min(useful, _MOST_FLOATS, free_memory() // (8 * IN_FLIGHT))
            self._allocate_slots(regions, floats, fewest=max(pitches.values()))
        batches = tuple(
            Batch(
                corners=pool.zeros((regions, 2), np.int32),
                requests=pool.zeros((regions, 8), np.int32),
                costs=pool.zeros((slot.floats + _OVERHANG,), np.float32),
            )
            for slot in self._slots
        )
        return dataclasses.replace(space, batches=batches)

    def expand_group(self, visit: Visit, corners: np.ndarray, space: Workspace, pool: Pool) -> None:
        """A batch keeps its slot through all steps, since each proposal follows the last cut."""
        assert self._unary is not None
        width, height = _region_size(visit, space)
        pitch = width * height
        with self._on_device():
            size = self._batch_size(len(corners), width, height, space)
            tiling = tile_regions(space.settings, width, height, size, self._processors)
            waiting = deque(corners[start : start + size] for start in range(0, len(corners), size))
            turns = deque((index, 0, 0) for index in range(len(self._slots)))
            while turns:
                index, count, step = turns.popleft()
                slot, batch = self._slots[index], space.batches[index]
                if step > 0:
                    slot.collect(batch.costs)
                elif waiting:
                    count = len(waiting[0])
                    batch.corners[:count] = waiting.popleft()
                else:
                    continue
                pool.run("advance_cells", visit, index, count, step, pitch)
                if step < len(visit.steps):
                    slot.submit(self._unary, batch.requests[:count], pitch, tiling)
                    turns.append((index, count, step + 1))
                else:
                    turns.appendleft((index, 0, 0))  # refill it before the device runs dry

    def release(self) -> None:
        with self._on_device():
            while self._slots:
                self._slots.pop().drain()  # a queued copy must not outlive its buffers
            self._unary = None
            cupy.get_default_memory_pool().free_all_blocks()

    def _allocate_slots(self, regions: int, floats: int, fewest: int) -> None:
        while True:
            try:
                self._slots = [Slot(regions, max(floats, fewest)) for _ in range(IN_FLIGHT)]
                return
            except (MemoryError, cupy.cuda.runtime.CUDARuntimeError) as error:
                # Pinned memory runs out with a runtime error: cudaErrorMemoryAllocation.
                if floats <= fewest or getattr(error, "status", 2) != 2:
                    raise
                floats //= 2

    def _batch_size(self, cells: int, width: int, height: int, space: Workspace) -> int:
        size = min(
            -(-cells // IN_FLIGHT),
            self._slots[0].floats // (width * height),
            regions_within_watchdog(space.settings, width, height),
        )
        while True:
            tiling = tile_regions(space.settings, width, height, size, self._processors)
            try:
                for slot in self._slots:
                    slot.reserve_spill(size * tiling.spill_floats)
                return size
            except MemoryError:
                if size == 1:
                    raise
                size //= 2

    @contextlib.contextmanager
    def _on_device(self) -> Iterator[None]:
        try:
            with cupy.cuda.Device(self._device):
                yield
        except (
            cupy.cuda.memory.OutOfMemoryError,
            cupy.cuda.runtime.CUDARuntimeError,
            cupy.cuda.driver.CUDADriverError,
        ) as error:
            raise RunError(f"GPU {self._device} failed: {error}") from error
