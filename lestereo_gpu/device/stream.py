"""A stream of work on one GPU. All that goes to it or comes from it passes here, and is counted."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cupy
import cupyx
import numpy as np
from cupy.cuda import driver, runtime

from lestereo_gpu.device.launcher import Kernel, Launch
from lestereo_gpu.device.source import entries
from lestereo_gpu.device.structs import USUAL_SHARED_BYTES, LaunchShape
from lestereo_gpu.errors import DeviceMemoryError, RunError

# What is counted during a match. Waits are those that block the host. No move is ever dropped, but
# released programs read that count.
COUNTS = (
    "launches",
    "waits",
    "bytes_to_device",
    "bytes_from_device",
    "bounded_cuts",
    "dropped_moves",
)

_MAX_SHARED_BYTES = 97  # cudaDevAttrMaxSharedMemoryPerBlockOptin
_OUT_OF_MEMORY = 2  # in the runtime and in the driver
_PART_BYTES = 64 << 20  # of an upload, so that a mapped volume is never copied whole on the host
_MAX_HELD_BYTES = 1 << 30


class Stream:
    """A CUDA stream. Call its methods within `active`, unless they say otherwise."""

    def __init__(self, gpu: int, kernels: dict[str, Kernel] | None = None) -> None:
        self.gpu, self.counts = gpu, dict.fromkeys(COUNTS, 0)
        self._kernels = {} if kernels is None else kernels
        self._held: list[Any] = []  # what queued work may still read
        self._copied_bytes, self._busy = 0, False
        with self._current():
            self._stream = cupy.cuda.Stream(non_blocking=True)
            self._second_stream = cupy.cuda.Stream(non_blocking=True)
            opt_in = runtime.deviceGetAttribute(_MAX_SHARED_BYTES, gpu)
        self.shared_bytes = max(opt_in, USUAL_SHARED_BYTES)  # the most that a block can have

    def sibling(self) -> "Stream":
        """The same GPU and kernels, with streams and counts of its own. For use at any time."""
        return Stream(self.gpu, self._kernels)

    def active(self) -> "_Activation":
        """Makes this GPU and stream the current ones, and turns CUDA's errors into ours."""
        return _Activation(self.gpu, self._stream)

    @contextlib.contextmanager
    def two_streams(self) -> Iterator[tuple[Any, Any]]:
        """This stream and one more, which follows all that is queued before and precedes all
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
        """Keep another stream's array until the next wait: the pool cannot know that it is read."""
        self._held.append(array)

    def compile(self, *files: str) -> None:
        for name, entry in entries().items():
            if entry.file in files:
                self.kernel(name)

    def kernel(self, name: str) -> Kernel:
        """The named kernel, which is compiled on first use. It may be called at any time."""
        if name not in self._kernels:
            with self._current():
                self._kernels[name] = Kernel(name, self.shared_bytes)
        return self._kernels[name]

    def bind(self, name: str, shape: LaunchShape, arguments: Sequence[Any]) -> Launch:
        queue = self.kernel(name).bind(shape, arguments)

        def launch(count: int, *more: Any) -> None:
            queue(count, *more)
            self.counts["launches"] += 1
            self._busy = True

        return launch

    def free_bytes(self) -> int:
        """The free memory, within CUPY_GPU_MEMORY_LIMIT or a limit on CuPy's pool."""
        pool = cupy.get_default_memory_pool()
        free = runtime.memGetInfo()[0] + pool.free_bytes()
        return int(min(free, limit - pool.used_bytes()) if (limit := pool.get_limit()) else free)

    def upload(self, image: np.ndarray) -> cupy.ndarray:
        """Queues a copy to the GPU. `image` must stay as it is until the next `wait`."""
        array, rows = cupy.empty(image.shape, image.dtype), max(_PART_BYTES // image[0].nbytes, 1)
        for start in range(0, len(image), rows):
            if self._copied_bytes > _MAX_HELD_BYTES:
                self.wait()
            self._held.append(part := np.ascontiguousarray(image[start : start + rows]))
            self._copied_bytes += part.nbytes * part.flags.owndata
            self.send(part, array[start : start + rows])
        return array

    def download(self, *arrays: cupy.ndarray) -> Callable[[], list[np.ndarray]]:
        """Queues copies to the host. The function gives them, and waits unless something has waited
        since. Pinned memory is scarce: do not keep them."""
        results = [cupyx.empty_pinned(array.shape, array.dtype) for array in arrays]
        held = self._held
        held += results
        for array, result in zip(arrays, results, strict=True):
            self.fetch(array, result)

        def arrive() -> list[np.ndarray]:
            if results and self._held is held:
                with self.active():
                    self.wait()
            return results

        return arrive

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
        """Queue a copy within the GPU, on this stream whichever is current."""
        target.data.copy_from_device_async(source.data, source.nbytes, self._stream)
        self._busy = True

    def wait_for(self, event_or_stream: Any) -> None:
        self.counts["waits"] += 1
        event_or_stream.synchronize()

    def wait(self) -> None:
        """Wait for this stream, if anything has been queued through it."""
        if self._busy:
            self.wait_for(self._stream)
        self._held, self._copied_bytes, self._busy = [], 0, False

    def close(self) -> None:
        """Give back the memory that CuPy's pools have kept. It is for use at any time."""
        with contextlib.suppress(RunError), self.active():  # it may be closed because it failed
            self.wait()
            cupy.get_default_memory_pool().free_all_blocks()
            cupy.get_default_pinned_memory_pool().free_all_blocks()

    def _current(self) -> "_Activation":
        return _Activation(self.gpu, None)


class _Activation:
    """A context in which a GPU, and perhaps a stream, is current. Every launch enters one, so it is
    a plain class, and does nothing where the stream is current already."""

    def __init__(self, gpu: int, stream: Any) -> None:
        self._gpu, self._stream, self._before = gpu, stream, -1

    def __enter__(self) -> None:
        try:
            if (before := runtime.getDevice()) != self._gpu and driver.ctxGetCurrent():
                self._before = before  # setting a device opens it, so only an open one is set again
            elif before == self._gpu and cupy.cuda.get_current_stream(before) is self._stream:
                self._stream = None
                return
            runtime.setDevice(self._gpu)
        except Exception as error:
            self._translate(error)
            raise
        if self._stream is not None:
            self._stream.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._stream is not None:
            self._stream.__exit__()
        if self._before >= 0:
            runtime.setDevice(self._before)
        if error is not None:
            self._translate(error)

    def _translate(self, error: BaseException) -> None:
        if isinstance(error, cupy.cuda.memory.OutOfMemoryError):
            raise DeviceMemoryError(f"GPU {self._gpu} is short of memory: {error}") from error
        if isinstance(error, runtime.CUDARuntimeError | driver.CUDADriverError):
            if error.status == _OUT_OF_MEMORY:
                raise DeviceMemoryError(f"GPU {self._gpu} is short of memory") from error
            raise RunError(f"GPU {self._gpu} failed: {error}") from error
