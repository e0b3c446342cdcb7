"""The one place where kernels are launched. CuPy checks neither arguments nor grids, so we do.

We then have each argument's bytes, and give them to the driver ourselves. A `RawKernel`'s own call
would pack them anew for each of a match's thousand launches.
"""

import itertools
import re
import struct
from array import array
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np
from cupy.cuda import driver, get_current_stream

from lestereo_gpu.backends.cuda import structs
from lestereo_gpu.backends.cuda.source import OPTIONS, entries, kernel_source
from lestereo_gpu.backends.cuda.tiling import USUAL_SHARED_BYTES, Blocks

# Queues a number of regions' blocks on the current stream, with any arguments that were left open.
Launch = Callable[..., None]


class Number(NamedTuple):
    passed: np.dtype

    def convert(self, value: Any) -> bytes:
        if isinstance(value, int) or (isinstance(value, float) and self.passed.kind == "f"):
            return self.passed.type(value).tobytes()  # raises if it does not fit
        raise TypeError(f"expected {self.passed}, not {type(value).__name__}")


class Struct(NamedTuple):
    passed: np.dtype

    def convert(self, value: Any) -> bytes:
        if isinstance(value, np.ndarray) and value.dtype == self.passed and value.size == 1:
            return value.tobytes()
        raise TypeError(f"expected {self.passed}, not {type(value).__name__}")


class Pointer(NamedTuple):
    element: np.dtype
    passed: np.dtype = np.dtype("u8")

    def convert(self, value: Any) -> bytes:
        return struct.pack("Q", 0 if value is None else _checked(value, self.element).data.ptr)


class Map(NamedTuple):
    """See kernels/device/map.cuh."""

    element: np.dtype
    is_written: bool
    passed: np.dtype = structs.MAP

    def convert(self, value: Any) -> bytes:
        if value is None:
            return bytes(self.passed.itemsize)
        shape = _checked(value, self.element).shape
        if len(shape) < 2 or shape[2:] != self.element.shape:
            raise TypeError(f"expected a map of {self.element}, not the shape {shape}")
        return struct.pack("Qii", value.data.ptr, shape[1], shape[0])


def _checked(value: Any, element: np.dtype) -> cupy.ndarray:
    if isinstance(value, cupy.ndarray) and value.dtype == element.base and value.flags.c_contiguous:
        return value
    found = getattr(value, "dtype", type(value).__name__)
    raise TypeError(f"expected a contiguous device array of {element.base}, not {found}")


def signature(name: str) -> list[Number | Struct | Pointer | Map]:
    def parameter(declared: str) -> Number | Struct | Pointer | Map:
        plain = declared.replace("const ", "")
        if inner := re.fullmatch(r"Map<(.+)>", plain):
            return Map(structs.type_of(inner[1]), "const " not in declared)
        if plain.endswith("*"):
            return Pointer(structs.type_of(plain[:-1]))
        kind = structs.type_of(plain)
        return Struct(kind) if kind.names else Number(kind)

    return list(map(parameter, entries()[name].parameters))


class Kernel:
    """Its file is compiled at once for the current device. CuPy caches the result on disk."""

    def __init__(self, name: str, most_shared_bytes: int) -> None:
        self._name, self._most_shared_bytes = name, most_shared_bytes
        self.parameters = signature(name)
        self._kernel = cupy.RawKernel(kernel_source(entries()[name].file), name, options=OPTIONS)
        self._kernel.compile()
        self._function = self._kernel.kernel.ptr
        sizes = (kind.passed.itemsize for kind in self.parameters)
        self._offsets = [0, *itertools.accumulate(sizes)]
        if most_shared_bytes > USUAL_SHARED_BYTES:
            self._kernel.max_dynamic_shared_size_bytes = most_shared_bytes

    def bound(self, blocks: Blocks, arguments: Sequence[Any]) -> Launch:
        """Checks once what many launches share. None stands for a null pointer."""
        threads, shared, across, down = blocks[:4]
        if not 0 < threads <= 1024 or threads % 32 or not 0 <= shared <= self._most_shared_bytes:
            raise ValueError(f"{self._name}: no block has {threads} threads and {shared} bytes")
        fits = 0 < across <= 65535 and 0 < down <= 65535
        first, rest = self.parameters[: len(arguments)], self.parameters[len(arguments) :]
        # Never resized, so that the addresses hold.
        values = array("B", self._packed(first, arguments).ljust(self._offsets[-1], b"\0"))
        start, left_open = values.buffer_info()[0], self._offsets[len(first)]
        addresses = array("Q", [start + offset for offset in self._offsets])
        held = values, arguments  # the launch keeps its arrays alive

        def launch(count: int, *more: Any) -> None:
            if not (fits and 0 < count < 2**31):
                raise ValueError(f"{self._name}: the grid {count, across, down} is out of bounds")
            if rest or more:
                memoryview(held[0])[left_open:] = self._packed(rest, more)
            stream, table = get_current_stream().ptr, addresses.buffer_info()[0]
            driver.launchKernel(
                self._function, count, across, down, threads, 1, 1, shared, stream, table, 0
            )

        return launch

    def _packed(self, parameters: Sequence[Any], values: Sequence[Any]) -> bytes:
        try:
            return b"".join([k.convert(one) for k, one in zip(parameters, values, strict=True)])
        except TypeError as error:
            raise TypeError(f"{self._name}: {error}") from None
