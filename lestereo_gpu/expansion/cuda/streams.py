"""The GPU's side of host cuts: batches of planes go up, and their unary costs come back."""

import cupy
import cupyx
import numpy as np

from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.device.stream import Stream
from lestereo_gpu.errors import DeviceMemoryError
from lestereo_gpu.expansion.cpu.host_cuts import IN_FLIGHT
from lestereo_gpu.expansion.cuda.moves import MOVE_WORDS
from lestereo_gpu.expansion.cuda.tiling import Size, Tiling, regions_within_watchdog, unary_tiling
from lestereo_gpu.expansion.cuda.unary import DeviceUnary, check_room, guide_bytes
from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.settings import Settings


class CudaCosts:
    """The `DeviceCosts` of host cuts."""

    def __init__(self, device: CudaDevice) -> None:
        self._device, self._stream = device, device.stream
        self._slots: list[Slot] = []
        self._unary: DeviceUnary | None = None
        with self._stream.active():  # CuPy's pool keeps a stream's buffers for the next level
            self._streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(IN_FLIGHT)]

    def load(
        self, problem: Problem, settings: Settings, regions: int, floats: int, min_floats: int
    ) -> int:
        stream, self._way = self._stream, (problem.level, settings)
        check_room(self._device, [problem.cost], guide_bytes(*self._way, problem.shape, 1))
        self._unary = DeviceUnary(self._device, problem, settings)
        with stream.active():
            stream.wait()  # the slots have streams of their own
            floats = min(floats, stream.free_bytes() // (8 * IN_FLIGHT))
        while True:
            try:
                with stream.active():
                    floats = max(floats, min_floats)
                    self._slots = [Slot(stream, own, regions, floats) for own in self._streams]
                return floats
            except DeviceMemoryError:
                if floats == min_floats and regions == 1:
                    raise
                floats, regions = floats // 2, -(-regions // 2)

    def begin_group(self, size: int, width: int, height: int) -> int:
        self._tiling = unary_tiling(*self._way, Size(width, height), self._stream.shared_bytes)
        size = min(size, self._slots[0].regions, regions_within_watchdog(*self._way, self._tiling))
        while True:
            try:
                with self._stream.active():
                    for slot in self._slots:
                        slot.reserve_spill(size * self._tiling.scratch_words)
                return size
            except DeviceMemoryError:
                if size == 1:
                    raise
                size //= 2

    def submit(self, slot: int, moves: np.ndarray, pitch: int) -> None:
        assert self._unary is not None
        with self._stream.active():
            self._slots[slot].submit(self._unary, moves, pitch, self._tiling)

    def collect(self, slot: int, costs: np.ndarray) -> None:
        with self._stream.active():
            self._slots[slot].collect(costs)

    def release(self) -> None:
        with self._stream.active():
            while self._slots:
                self._slots.pop().drain()  # a queued copy must not outlive its buffers
            self._stream.wait()
            self._unary = None


class Slot:
    """The buffers of one batch in flight. Its copies and its kernel have a stream of their own."""

    def __init__(self, main: Stream, stream: cupy.cuda.Stream, regions: int, floats: int) -> None:
        self._main, self._stream, self.regions = main, stream, regions
        self._done = cupy.cuda.Event(block=True, disable_timing=True)  # leaves the core to a worker
        with self._stream:
            self._moves = cupy.empty((regions, MOVE_WORDS), np.int32)
            self._costs = cupy.empty(floats, np.float32)
        self._spill: cupy.ndarray | None = None
        self._pinned_moves = cupyx.empty_pinned((regions, MOVE_WORDS), np.int32)
        self._pinned_costs = cupyx.empty_pinned(floats, np.float32)
        self._size = 0

    def reserve_spill(self, floats: int) -> None:
        """Call it only while nothing is in flight."""
        if floats > (0 if self._spill is None else self._spill.size):
            self._spill = None
            with self._stream:
                self._spill = cupy.empty(floats, np.float32)

    def submit(self, unary: DeviceUnary, moves: np.ndarray, pitch: int, tiling: Tiling) -> None:
        """Returns at once."""
        count = len(moves)
        self._size = count * pitch
        self._pinned_moves[:count] = moves
        with self._stream:
            self._main.send(self._pinned_moves[:count], self._moves[:count])
            unary.bind(self._moves[:count], self._costs, pitch, tiling, self._spill)(count)
            self._main.fetch(self._costs[: self._size], self._pinned_costs[: self._size])
            self._done.record()

    def collect(self, costs: np.ndarray) -> None:
        """Wait for the last submission, and copy its costs out."""
        self._main.wait_for(self._done)
        costs[: self._size] = self._pinned_costs[: self._size]

    def drain(self) -> None:
        self._main.wait_for(self._stream)
