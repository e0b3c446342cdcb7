"""The device's side of host cuts."""

import contextlib
from collections.abc import Iterator

import cupy
import numpy as np
from cupy.cuda import driver, memory, runtime

from lestereo_gpu.backends.cuda.host_cuts import IN_FLIGHT
from lestereo_gpu.backends.cuda.launcher import Kernel
from lestereo_gpu.backends.cuda.slot import Slot
from lestereo_gpu.backends.cuda.tiling import regions_within_watchdog, tile_regions
from lestereo_gpu.backends.cuda.unary import DeviceUnary, free_memory
from lestereo_gpu.errors import RunError
from lestereo_gpu.model.view import View
from lestereo_gpu.settings import Settings

_MULTIPROCESSOR_COUNT = 16  # cudaDevAttrMultiProcessorCount
_OUT_OF_MEMORY = 2  # cudaErrorMemoryAllocation, which is how pinned memory runs out


class CudaCosts:
    def __init__(self, device: int) -> None:
        self._device = device
        self._kernels: dict[str, Kernel] = {}
        self._slots: list[Slot] = []
        self._unary: DeviceUnary | None = None
        with self._on_device():
            self._processors = runtime.deviceGetAttribute(_MULTIPROCESSOR_COUNT, device)

    def compile(self, aggregation: str) -> Kernel:
        if aggregation not in self._kernels:
            with self._on_device():
                self._kernels[aggregation] = Kernel(f"{aggregation}_filter")
        return self._kernels[aggregation]

    def load(self, view: View, settings: Settings, regions: int, floats: int, fewest: int) -> int:
        kernel, self._settings = self.compile(settings.aggregation), settings
        with self._on_device():
            self._unary = DeviceUnary(view, settings, kernel)
            floats = min(floats, free_memory() // (8 * IN_FLIGHT))
            while True:
                try:
                    self._slots = [Slot(regions, max(floats, fewest)) for _ in range(IN_FLIGHT)]
                    return max(floats, fewest)
                except (MemoryError, runtime.CUDARuntimeError) as error:
                    status = getattr(error, "status", _OUT_OF_MEMORY)
                    if floats <= fewest or status != _OUT_OF_MEMORY:
                        raise
                    floats //= 2

    def begin_group(self, size: int, width: int, height: int) -> int:
        size = min(size, regions_within_watchdog(self._settings, width, height))
        with self._on_device():
            while True:
                self._tiling = tile_regions(self._settings, width, height, size, self._processors)
                try:
                    for slot in self._slots:
                        slot.reserve_spill(size * self._tiling.spill_floats)
                    return size
                except MemoryError:
                    if size == 1:
                        raise
                    size //= 2

    def submit(self, slot: int, requests: np.ndarray, pitch: int) -> None:
        assert self._unary is not None
        with self._on_device():
            self._slots[slot].submit(self._unary, requests, pitch, self._tiling)

    def collect(self, slot: int, costs: np.ndarray) -> None:
        with self._on_device():
            self._slots[slot].collect(costs)

    def release(self) -> None:
        with self._on_device():
            while self._slots:
                self._slots.pop().drain()  # a queued copy must not outlive its buffers
            self._unary = None
            cupy.get_default_memory_pool().free_all_blocks()

    @contextlib.contextmanager
    def _on_device(self) -> Iterator[None]:
        try:
            with cupy.cuda.Device(self._device):
                yield
        except (memory.OutOfMemoryError, runtime.CUDARuntimeError, driver.CUDADriverError) as error:
            raise RunError(f"GPU {self._device} failed: {error}") from error
