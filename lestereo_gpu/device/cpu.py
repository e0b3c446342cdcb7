"""The CPU as a device: the stages' kernels in the native module, and OpenCV's primitives."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.core.pair import Pair
from lestereo_gpu.core.planes import resize_nearest
from lestereo_gpu.device import native
from lestereo_gpu.device.arguments import Parameter, pack_arguments, parse_parameters
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device, SgmParams, Shape
from lestereo_gpu.device.cost import Cost, FeatureCost

_PIXELS_A_THREAD = 20_000  # with fewer, waking the thread takes as long as its work
_MAX_THREADS = 16  # beyond that, these kernels are bound by memory


class CpuDevice(Device):
    def __init__(self, workers: int = 1) -> None:
        super().__init__()
        self.workers = min(workers, _MAX_THREADS)
        self._helpers: ThreadPoolExecutor | None = None
        # Once it has freed a block this large, glibc keeps twice as much for reuse. Otherwise it
        # returns each match's arrays to the system, and their page faults take a fifth of the time.
        np.empty(31 << 20, np.uint8)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return Array(np.empty(shape, dtype))

    def put(self, values: np.ndarray) -> Array:
        return Array(values)

    def prefetch(self, *arrays: Array) -> Callable[[], list[np.ndarray]]:
        return lambda: [array.numpy() for array in arrays]

    def resident(self, array: Array) -> Array:
        return array if type(array) is Array else Array(array.numpy())

    def box_filter(self, values: Array, radius: int) -> Array:
        return Array(cv2.blur(values.numpy(), (2 * radius + 1,) * 2))

    def resize_area(self, values: Array, shape: Shape) -> Array:
        if values.size == shape:
            return values
        return Array(cv2.resize(values.numpy(), shape[::-1], interpolation=cv2.INTER_AREA))

    def resize_nearest(self, values: Array, shape: Shape) -> Array:
        return values if values.size == shape else Array(resize_nearest(values.numpy(), shape))

    def sgm(self, cost: Cost, greys: Pair[Array], params: SgmParams) -> Pair[Array]:
        kernels, (rows, columns) = native.kernels(), greys.left.size
        first, count = int(params.disparity_range.low), params.disparity_range.layers
        volumes = np.empty((2, rows, columns, count + 3 & ~3), np.uint8)
        padded = self.padded_cost(cost)
        unary = native.make_unary(padded, cost.size, params.block, params.block // 2)
        layers = first, count, params.scale, params.out_of_view
        pixels, winners = rows * columns * params.block**2, {}

        def aggregate(first: int, end: int) -> None:
            way = count, params.num_paths, *params.penalties
            for view in range(first, end):
                winners[view] = Array(kernels.sgm(volumes[view], greys[view].numpy(), *way))

        self._in_bands(lambda *band: unary.write_sgm_costs(*layers, *band, volumes), rows, pixels)
        self._in_bands(aggregate, 2, pixels)
        return Pair(winners[0], winners[1])

    def close(self) -> None:
        super().close()
        helpers, self._helpers = self._helpers, None
        if helpers is not None:
            helpers.shutdown()

    def padded_cost(
        self, cost: Cost, share: Callable[[np.ndarray], np.ndarray] = lambda array: array
    ) -> native.PaddedCost:
        """The cost as the SIMD kernels read it. `share` puts an array where workers can see it."""

        def padded(features: Array) -> np.ndarray:
            if features not in self._copies:  # SGM and every level of both views use the same
                self._copies[features] = native.pad(features.numpy(), repeat=True)
            return share(self._copies[features])

        if isinstance(cost, FeatureCost):
            return padded(cost.own), padded(cost.other), *cost[2:]
        return share(cost.volume.numpy()), *cost[1:]

    def parameters(self, kernel: str) -> list[Parameter]:
        return _parameters(kernel)

    def _launch(self, kernel: str, shape: Shape, arguments: list[Any]) -> None:
        kinds = self.parameters(kernel)
        values = list(map(self.argument, kinds, arguments))
        packed = pack_arguments(kernel, kinds, values, np.ndarray)
        pixels = max(value.shape[0] * value.shape[1] for value in values if np.ndim(value) > 1)
        run = functools.partial(native.kernels().run_kernel, kernel, packed)
        self._in_bands(run, shape[0], pixels)

    def _in_bands(self, work: Callable[[int, int], None], rows: int, pixels: int) -> None:
        """Calls work(top, bottom) for bands that together cover the rows, on as many threads as so
        many pixels are worth. The threads stay, since new ones are slow to reach an idle core."""
        threads = min(self.workers, pixels // _PIXELS_A_THREAD, rows)
        if threads <= 1:
            return work(0, rows)
        step = max(rows // (4 * threads), 1)
        tops = iter(range(0, rows, step))

        def take_bands() -> None:
            for top in tops:
                work(top, min(top + step, rows))

        self._helpers = self._helpers or ThreadPoolExecutor(self.workers - 1, "lestereo-stage")
        calls = [self._helpers.submit(take_bands) for _ in range(threads - 1)]
        try:
            take_bands()
        finally:
            wait(calls)  # a kernel must not outlive its arrays, also after Ctrl-C
        for call in calls:
            call.result()


@functools.cache
def _parameters(kernel: str) -> list[Parameter]:
    return parse_parameters(native.kernels().kernel_parameters(kernel))
