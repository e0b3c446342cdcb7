"""One GPU. All that goes to it or comes from it passes through here, and is counted."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import cupy
import cupyx
import numpy as np
from cupy.cuda import driver, runtime

from lestereo_gpu.backends.cuda.launcher import Kernel, Launch, Map, Pointer
from lestereo_gpu.backends.cuda.source import entries
from lestereo_gpu.backends.cuda.tiling import USUAL_SHARED_BYTES, Blocks
from lestereo_gpu.errors import DeviceMemoryError, RunError
from lestereo_gpu.optimize.backend import COUNTS

_MOST_SHARED_BYTES = 97  # cudaDevAttrMaxSharedMemoryPerBlockOptin
_OUT_OF_MEMORY = 2  # in the runtime and in the driver
_PART_BYTES = 64 << 20  # of an upload, so that a mapped volume is never copied whole on the host
_MOST_HELD_BYTES = 1 << 30


class Card:
    """Its methods are for use within `active`, unless they say otherwise."""

    def __init__(self, number: int, kernels: dict[str, Kernel] | None = None) -> None:
        self.number, self.counts = number, dict.fromkeys(COUNTS, 0)
        self._kernels = {} if kernels is None else kernels
        self._held: list[Any] = []  # what queued work may still read
        self._copied_bytes, self._busy, self._round = 0, False, 0
        with self._current():
            self._stream = cupy.cuda.Stream(non_blocking=True)
            self._second_stream = cupy.cuda.Stream(non_blocking=True)
            most = runtime.deviceGetAttribute(_MOST_SHARED_BYTES, number)
        self.shared_bytes = max(most, USUAL_SHARED_BYTES)  # the most that a block can have

    def sibling(self) -> "Card":
        """The same GPU and kernels, with streams and counts of its own. For use at any time."""
        return Card(self.number, self._kernels)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Makes this card and its stream the current ones, and turns CUDA's errors into ours."""
        with self._current(), self._stream:
            yield

    @contextlib.contextmanager
    def two_streams(self) -> Iterator[tuple[Any, Any]]:
        """The card's own and one more, which follows all that is queued before and precedes all
        that is queued after. The host does not wait. It is for use outside `active`."""
        own, second = self._stream, self._second_stream
        with self._current():
            second.wait_event(own.record())
        try:
            yield own, second
        finally:
            with self._current():
                own.wait_event(second.record())

    def follow(self, event: Any) -> None:
        """What is queued from now on comes after it. The host does not wait."""
        self._stream.wait_event(event)

    def hold(self, array: cupy.ndarray) -> None:
        """Until the next wait: the pool would not know that this stream reads another's array."""
        self._held.append(array)

    def compile(self, *files: str) -> None:
        for name, entry in entries().items():
            if entry.file in files:
                self._kernel(name)

    def _kernel(self, name: str) -> Kernel:
        if name not in self._kernels:
            self._kernels[name] = Kernel(name, self.shared_bytes)
        return self._kernels[name]

    def bound(self, name: str, blocks: Blocks, *arguments: Any) -> Launch:
        queue = self._kernel(name).bound(blocks, arguments)

        def launch(count: int, *more: Any) -> None:
            queue(count, *more)
            self.counts["launches"] += 1
            self._busy = True

        return launch

    def launch(self, name: str, count: int, blocks: Blocks, *arguments: Any) -> None:
        self.bound(name, blocks, *arguments)(count)

    def draw(self, name: str, shape: tuple[int, ...], *arguments: Any) -> Any:
        """Queue a kernel that has a thread for each pixel of `shape`. Host arrays are uploaded. The
        maps that the arguments stop short of are made, and returned."""
        parameters, (height, width) = self._kernel(name).parameters, shape[:2]
        given = [
            self.resident(value) if isinstance(kind, Map | Pointer) else value
            for kind, value in zip(parameters, arguments, strict=False)
        ]
        made = []
        for kind in parameters[len(arguments) :]:
            assert isinstance(kind, Map) and kind.is_written, f"{name} lacks an argument"
            made.append(cupy.empty((height, width, *kind.element.shape), kind.element.base))
        self.launch(name, -(-width // 32), Blocks(128, 0, -(-height // 4)), *given, *made)
        return made[0] if len(made) == 1 else tuple(made)

    def resident(self, array: Any) -> Any:
        return self.upload(array) if isinstance(array, np.ndarray) else array

    def free_bytes(self) -> int:
        """Within CUPY_GPU_MEMORY_LIMIT, or a limit that the caller gave CuPy's pool."""
        pool = cupy.get_default_memory_pool()
        free = runtime.memGetInfo()[0] + pool.free_bytes()
        return int(min(free, limit - pool.used_bytes()) if (limit := pool.get_limit()) else free)

    def check_room(self, needed: int, who_needs: str) -> None:
        if needed > (free := self.free_bytes()):
            raise DeviceMemoryError(
                f"{who_needs} {math.ceil(needed / 2**20)} MB on the GPU, "
                f"which has {max(free, 0) >> 20} MB free"
            )

    def upload(self, image: np.ndarray) -> cupy.ndarray:
        """It does not wait for the device. `image` must stay as it is until the next `wait`."""
        array, rows = cupy.empty(image.shape, image.dtype), max(_PART_BYTES // image[0].nbytes, 1)
        for start in range(0, len(image), rows):
            if self._copied_bytes > _MOST_HELD_BYTES:
                self.wait()
            self._held.append(part := np.ascontiguousarray(image[start : start + rows]))
            self._copied_bytes += part.nbytes * part.flags.owndata
            self.send(part, array[start : start + rows])
        return array

    def download(self, *arrays: cupy.ndarray) -> list[np.ndarray]:
        """With one wait. The results are in pinned memory, which is scarce: do not keep them."""
        return self.download_later(*arrays)()

    def download_later(self, *arrays: cupy.ndarray) -> Callable[[], list[np.ndarray]]:
        """Queue the copies. The function that it returns, for use at any time, waits for them only
        if nothing else has since."""
        results = [cupyx.empty_pinned(array.shape, array.dtype) for array in arrays]
        self._held += results
        for array, result in zip(arrays, results, strict=True):
            self.fetch(array, result)
        return functools.partial(self._arrived, results, self._round)

    def _arrived(self, results: list[np.ndarray], round_of_copies: int) -> list[np.ndarray]:
        if round_of_copies == self._round:
            with self.active():
                self.wait()
        return results

    def send(self, source: np.ndarray, target: cupy.ndarray) -> None:
        """Queue a copy on the current stream."""
        target.set(source, stream=cupy.cuda.get_current_stream())
        self.counts["bytes_to_device"] += source.nbytes
        self._busy = True

    def fetch(self, source: cupy.ndarray, pinned: np.ndarray) -> None:
        source.get(out=pinned, blocking=False)
        self.counts["bytes_from_device"] += source.nbytes
        self._busy = True

    def copy(self, source: cupy.ndarray, target: cupy.ndarray) -> None:
        """Queue a copy within the card, on its own stream whichever is current."""
        target.data.copy_from_device_async(source.data, source.nbytes, self._stream)
        self._busy = True

    def wait_for(self, event_or_stream: Any) -> None:
        self.counts["waits"] += 1
        event_or_stream.synchronize()

    def wait(self) -> None:
        """For the card's own stream, if anything has been queued through the card."""
        if self._busy:
            self.wait_for(self._stream)
        self._held, self._copied_bytes, self._busy = [], 0, False
        self._round += 1

    def close(self) -> None:
        """Give back the memory that CuPy's pools have kept. It is for use at any time."""
        with contextlib.suppress(RunError), self.active():  # it may be closed because it failed
            self.wait()
            cupy.get_default_memory_pool().free_all_blocks()
            cupy.get_default_pinned_memory_pool().free_all_blocks()

    @contextlib.contextmanager
    def _current(self) -> Iterator[None]:
        try:
            # Setting a device opens it, so the caller's is set again only if it was open before.
            before = runtime.getDevice()
            was_open = before != self.number and driver.ctxGetCurrent()
            runtime.setDevice(self.number)
            try:
                yield
            finally:
                if was_open:
                    runtime.setDevice(before)
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise DeviceMemoryError(f"GPU {self.number} is short of memory: {error}") from error
        except (runtime.CUDARuntimeError, driver.CUDADriverError) as error:
            if error.status == _OUT_OF_MEMORY:
                raise DeviceMemoryError(f"GPU {self.number} is short of memory") from error
            raise RunError(f"GPU {self.number} failed: {error}") from error
