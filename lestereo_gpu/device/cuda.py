"""A GPU as a device. Its arrays may outlive a match, in a Result."""

import contextlib
import functools
import math
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cupy
import numpy as np

from lestereo_gpu.core.pair import Pair
from lestereo_gpu.device.arguments import Parameter
from lestereo_gpu.device.array import Array, map_arrays
from lestereo_gpu.device.base import Device, SgmParams, Shape, T
from lestereo_gpu.device.cost import Cost
from lestereo_gpu.device.launcher import Launch
from lestereo_gpu.device.source import entries
from lestereo_gpu.device.stream import COUNTS, Stream
from lestereo_gpu.device.structs import LaunchShape, record
from lestereo_gpu.errors import DeviceMemoryError

_result_arrays, _listing = weakref.WeakSet["GpuArray"](), threading.Lock()


class GpuArray(Array):
    """`numpy` and `cupy` are for arrays that no longer change. Any thread may call them, also once
    the matcher is closed. What they ask of the GPU is added to `counts`."""

    def __init__(self, data: Any, owner: "CudaDevice") -> None:
        super().__init__(data)
        self.owner, self.counts = owner, owner.stream.counts
        self.is_kept = False  # in a Result
        self._on_host: np.ndarray | None = None

    def numpy(self) -> np.ndarray:
        if self._on_host is None:
            with self.owner.counting(self.counts):
                if self._on_host is None:  # another thread may have been first
                    (self._on_host,) = self.owner.get(self)
        return self._on_host

    def cupy(self) -> Any:
        with cupy.cuda.Device(self.owner.stream.gpu):
            callers = cupy.cuda.get_current_stream()
        with self.owner.counting(self.counts) as device:
            source = device.resident(self).data
            device.stream.wait()
            with callers:
                array = cupy.empty(source.shape, source.dtype)
                array.data.copy_from_device_async(source.data, source.nbytes, callers)
            device.stream.wait_for(callers)
        return array

    def derive(self, function: Callable[..., Any], *data: Any) -> Any:
        with contextlib.suppress(DeviceMemoryError), self.owner.counting(self.counts) as device:
            try:
                return device.adopt(function(device, *data), device.stream)
            finally:
                device.release()
        return None

    def move_to_host(self) -> None:
        self.numpy()
        self.data = None


class CudaDevice(Device):
    def __init__(self, stream: Stream) -> None:
        super().__init__()
        self.stream, self._turn = stream, threading.RLock()

    def run(self, kernel: str, shape: Sequence[int], *arguments: Any) -> Any:
        with self.stream.active():
            return super().run(kernel, shape, *arguments)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        with self.stream.active():
            return GpuArray(cupy.ndarray(shape, dtype), self)

    def put(self, values: np.ndarray) -> Array:
        with self.stream.active():
            return GpuArray(self.stream.upload(values), self)

    def borrow(self, values: Any) -> Array:
        if not isinstance(values, cupy.ndarray) or values.device.id != self.stream.gpu:
            return super().borrow(values)
        with values.device:  # what the caller has queued on the current stream may still write it
            written = cupy.cuda.get_current_stream().record()
        with self.stream.active():
            self.stream.follow(written)
        return GpuArray(values, self)

    def prefetch(self, *arrays: Array) -> Callable[[], list[np.ndarray]]:
        others = [None if getattr(one, "owner", None) is self else one for one in arrays]
        sources = [one.data for one, other in zip(arrays, others, strict=True) if not other]
        with self.stream.active():
            downloads = [self.stream.download(*sources)]

        @functools.cache
        def arrive() -> list[np.ndarray]:
            found = iter(downloads.pop()())  # which lets go of the pinned memory
            return [other.numpy() if other else next(found).copy() for other in others]

        return arrive

    def resident(self, array: Array) -> Array:
        if type(array) is GpuArray and array.owner is self and not array.is_kept:
            return array
        data = array.data  # another thread may move a Result's array to the host
        if isinstance(data, cupy.ndarray) and data.device.id == self.stream.gpu:
            self.stream.hold(data)
            return GpuArray(data, self)
        if array not in self._copies:
            self._copies[array] = self.put(array.numpy())
        return self._copies[array]

    def holds(self, array: Array) -> bool:
        """Whether `resident` would give the array without an upload."""
        return isinstance(array, GpuArray) or array in self._copies

    def box_filter(self, values: Array, radius: int) -> Array:
        means, channels = self._as_columns(values), math.prod(values.shape[2:])
        for down in (0, 1):
            means = self.run("box_filter_pass", means.shape, means, channels, radius, down)
        return GpuArray(means.data.reshape(values.shape), self)

    def resize_area(self, values: Array, shape: Shape) -> Array:
        if values.size == shape:
            return values
        result = self.empty((*shape, *values.shape[2:]), np.float32)
        channels = math.prod(values.shape[2:])
        source, target = map(self._as_columns, (values, result))
        self.run("resize_area", target.shape, source, channels, target)
        return result

    def resize_nearest(self, values: Array, shape: Shape) -> Array:
        if values.size == shape:
            return values
        result = self.empty((*shape, *values.shape[2:]), values.dtype)
        source, target = (self._as_columns(one).data.view(np.uint8) for one in (values, result))
        self.run("resize_nearest", shape, source, source.shape[1] // values.shape[1], target)
        return result

    def sgm(self, cost: Cost, greys: Pair[Array], params: SgmParams) -> Pair[Array]:
        (rows, columns), count = greys.left.size, params.disparity_range.layers
        fours, num_paths = -(-count // 4), params.num_paths
        a_warp = 2 * (16 * fours + 24)  # bytes of shared memory, for its two walks
        if not (warps := min(self.stream.shared_bytes // a_warp, 4)):
            raise DeviceMemoryError(f"{count} disparities do not fit the GPU's shared memory")

        blocks = record("Blocks", *cost.size[::-1], params.block, params.block // 2)
        layers = record(
            "SgmLayers", params.disparity_range.low, count, params.scale, params.out_of_view
        )
        costs = self.run("sgm_costs", (2 * rows, columns * fours), cost, blocks, layers)
        paths = self.empty((num_paths, *costs.shape), np.uint32)
        walks = LaunchShape(32 * warps, warps * a_warp, num_paths, 2)
        way = count, record("Penalties", *params.penalties)
        with self.stream.active():
            launch = self.bind("sgm_paths", walks, *greys, costs, *way, paths)
            launch(-(-max(rows, columns) // (2 * warps)))
        winners = self.empty((2 * rows, columns, 2), np.float32)
        self.run("sgm_winners", (2 * rows, 8 * columns), costs, paths, way[0], num_paths, winners)
        return Pair(GpuArray(winners.data[:rows], self), GpuArray(winners.data[rows:], self))

    def bind(self, kernel: str, shape: LaunchShape, *arguments: Any) -> Launch:
        """Checks once the leading arguments that many launches share. Call it, and the launch,
        while the stream is active."""
        values = list(map(self.argument, self.parameters(kernel), arguments))
        return self.stream.bind(kernel, shape, values)

    def parameters(self, kernel: str) -> list[Parameter]:
        return self.stream.kernel(kernel).parameters

    def keep(self, data: T) -> T:
        with self.stream.active(), self._for_results.counting(dict.fromkeys(COUNTS, 0)) as keeper:
            return keeper.adopt(data, self.stream)

    def adopt(self, data: T, maker: Stream) -> T:
        """The data with this device's own copies of its GPU arrays. It waits for `maker`."""

        @functools.cache
        def copy(array: Array) -> Array:
            if not isinstance(array, GpuArray) or array.is_kept:
                return array
            own = GpuArray(cupy.empty(array.shape, array.dtype), self)
            maker.copy(array.data, own.data)
            own.is_kept = True
            copies.append(own)
            return own

        copies: list[GpuArray] = []
        data = map_arrays(copy, data)
        maker.wait()
        with _listing:
            _result_arrays.update(copies)
        return data

    @contextlib.contextmanager
    def counting(self, counts: dict[str, int]) -> Iterator["CudaDevice"]:
        """The device for one thread at a time, with its work added to those counts."""
        with self._turn, self.stream.active():
            self.stream.counts = counts
            yield self

    def check_room(self, needed: int, who_needs: str) -> None:
        """Raises if that many bytes are not free. Where memory is short, Results first move to the
        host, so that collecting them never fills the GPU."""
        with self.stream.active():
            if self.stream.free_bytes() < 2 * needed:
                with _listing:
                    arrays = [
                        one for one in _result_arrays if one.owner.stream.gpu == self.stream.gpu
                    ]
                for array in arrays:
                    array.move_to_host()
            if needed > (free := self.stream.free_bytes()):
                raise DeviceMemoryError(
                    f"{who_needs} {math.ceil(needed / 2**20)} MB on the GPU, "
                    f"which has {max(free, 0) >> 20} MB free"
                )

    def close(self) -> None:
        super().close()
        self.stream.close()

    @functools.cached_property
    def _for_results(self) -> "CudaDevice":
        """Results have a stream of their own, so that one can be read during the next match. That
        also gives them a part of CuPy's pool, so they never pin down a match's large blocks."""
        return CudaDevice(self.stream.sibling())

    def _launch(self, kernel: str, shape: Shape, arguments: list[Any]) -> None:
        launch = self.bind(kernel, LaunchShape(128, 0, -(-shape[0] // 4)), *arguments)
        launch(-(-shape[1] * entries()[kernel].lanes // 32))

    def _as_columns(self, values: Array) -> Array:
        """The same memory, with each pixel's channels as further columns."""
        return GpuArray(self.resident(values).data.reshape(values.shape[0], -1), self)
