"""The CPU as a device: the stages' kernels in the native module, and OpenCV's primitives."""

import functools
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.core.pair import VIEWS, Pair, side_by_side
from lestereo_gpu.core.planes import resize_nearest
from lestereo_gpu.device import native
from lestereo_gpu.device.arguments import Parameter, pack_arguments, parse_parameters
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device, SgmParams, Shape
from lestereo_gpu.device.cost import Cost, FeatureCost

_PIXELS_A_THREAD = 20_000  # with fewer, starting the thread takes as long as its work
_MAX_THREADS = 16  # beyond that, these kernels are bound by memory


class CpuDevice(Device):
    name = "cpu"

    def __init__(self, workers: int = 1) -> None:
        super().__init__()
        self.workers = workers

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return Array(np.empty(shape, dtype))

    def put(self, values: np.ndarray) -> Array:
        return Array(values)

    def get(self, *arrays: Array) -> list[np.ndarray]:
        return [array.numpy() for array in arrays]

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
        kernels, span, (rows, columns) = native.kernels(), params.disparity_range, greys.left.size
        volumes = np.empty((2, rows, columns, span.layers + 3 & ~3), np.uint8)
        unary = native.make_unary(self.padded_cost(cost), cost.size, params.block)
        layers = int(span.low), span.layers, params.scale, params.out_of_view
        threads = self._threads(rows * columns * params.block**2)

        def write_costs(part: int) -> None:
            top, bottom = (rows * end // threads for end in (part, part + 1))
            unary.write_sgm_costs(*layers, top, bottom, volumes)

        def aggregate(view: int) -> Array:
            way = span.layers, params.num_paths, *params.penalties
            return Array(kernels.sgm(volumes[view], greys[view].numpy(), *way))

        side_by_side(write_costs, range(threads), threads)
        return VIEWS.map(aggregate, threads)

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
        native.kernels().run_kernel(kernel, packed, shape[0], self._threads(pixels))

    def _median_rows(self, inputs: tuple[Any, ...], top: int, bottom: int, out: Array) -> None:
        values = (one.numpy() if isinstance(one, Array) else one for one in inputs)
        threads = min(self.workers, _MAX_THREADS)
        native.kernels().weighted_median(*values, top, bottom, threads, out.data)

    def _threads(self, pixels: int) -> int:
        return max(min(self.workers, pixels // _PIXELS_A_THREAD, _MAX_THREADS), 1)


@functools.cache
def _parameters(kernel: str) -> list[Parameter]:
    return parse_parameters(native.kernels().kernel_parameters(kernel))
