"""The one place where CUDA kernels are launched, with their grids and arguments checked.

We then have each argument's bytes, and give them to the driver ourselves. A `RawKernel`'s own call
would pack them anew for each launch.
"""

import itertools
from array import array
from collections.abc import Callable, Sequence
from typing import Any

import cupy
from cupy.cuda import driver, get_current_stream

from lestereo_gpu.device.arguments import pack_arguments, parse_parameters
from lestereo_gpu.device.source import OPTIONS, entries, kernel_source
from lestereo_gpu.device.structs import USUAL_SHARED_BYTES, LaunchShape

# Queues a grid with that many blocks in x on the current stream, with any arguments left open.
Launch = Callable[..., None]


class Kernel:
    """A CUDA kernel, compiled at once for the current device. CuPy caches it on disk."""

    def __init__(self, name: str, max_shared_bytes: int) -> None:
        self._name, self._max_shared_bytes = name, max_shared_bytes
        self.parameters = parse_parameters(entries()[name].parameters)
        self._kernel = cupy.RawKernel(kernel_source(entries()[name].file), name, options=OPTIONS)
        self._kernel.compile()
        self._function = self._kernel.kernel.ptr
        sizes = (kind.passed.itemsize for kind in self.parameters)
        self._offsets = [0, *itertools.accumulate(sizes)]
        if max_shared_bytes > USUAL_SHARED_BYTES:
            self._kernel.max_dynamic_shared_size_bytes = max_shared_bytes

    def bind(self, shape: LaunchShape, arguments: Sequence[Any]) -> Launch:
        """Checks once what many launches share. None stands for a null pointer."""
        threads, shared, across, down = shape
        if not 0 < threads <= 1024 or threads % 32 or not 0 <= shared <= self._max_shared_bytes:
            raise ValueError(f"{self._name}: no block has {threads} threads and {shared} bytes")
        fits = 0 < across <= 65535 and 0 < down <= 65535
        first, rest = self.parameters[: len(arguments)], self.parameters[len(arguments) :]
        # Never resized, so that the addresses hold.
        values = array("B", self._pack(first, arguments).ljust(self._offsets[-1], b"\0"))
        start, left_open = values.buffer_info()[0], self._offsets[len(first)]
        addresses = array("Q", [start + offset for offset in self._offsets])
        held = values, arguments  # the launch keeps its arrays alive

        def launch(count: int, *more: Any) -> None:
            if not (fits and 0 < count < 2**31):
                raise ValueError(f"{self._name}: the grid {count, across, down} is out of bounds")
            if rest or more:
                memoryview(held[0])[left_open:] = self._pack(rest, more)
            stream, table = get_current_stream().ptr, addresses.buffer_info()[0]
            driver.launchKernel(
                self._function, count, across, down, threads, 1, 1, shared, stream, table, 0
            )

        return launch

    def _pack(self, parameters: Sequence[Any], values: Sequence[Any]) -> bytes:
        return pack_arguments(self._name, parameters, values, cupy.ndarray)
