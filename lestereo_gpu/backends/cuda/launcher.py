"""The one place where kernels are launched. CuPy checks neither arguments nor grids, so we do."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np

from lestereo_gpu.backends.cuda import structs
from lestereo_gpu.backends.cuda.source import OPTIONS, entries, kernel_source
from lestereo_gpu.backends.cuda.tiling import USUAL_SHARED_BYTES, Blocks

# Queues a number of regions' blocks on the current stream, with any arguments that were left open.
Launch = Callable[..., None]


class Number(NamedTuple):
    passed: np.dtype

    def convert(self, value: Any) -> Any:
        if isinstance(value, int) or (isinstance(value, float) and self.passed.kind == "f"):
            return self.passed.type(value)  # raises if it does not fit
        raise TypeError(f"expected {self.passed}, not {type(value).__name__}")


class Struct(NamedTuple):
    passed: np.dtype

    def convert(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype == self.passed and value.size == 1:
            return value.reshape(())[()]  # CuPy takes a scalar five times as fast as an array
        raise TypeError(f"expected {self.passed}, not {type(value).__name__}")


class Pointer(NamedTuple):
    element: np.dtype
    passed: np.dtype = np.dtype("u8")

    def convert(self, value: Any) -> Any:
        return np.uint64(0) if value is None else _checked(value, self.element)


class Map(NamedTuple):
    """See kernels/device/map.cuh."""

    element: np.dtype
    is_written: bool
    passed: np.dtype = structs.MAP

    def convert(self, value: Any) -> Any:
        if value is None:
            return np.zeros((), self.passed)[()]
        shape = _checked(value, self.element).shape
        if len(shape) < 2 or shape[2:] != self.element.shape:
            raise TypeError(f"expected a map of {self.element}, not the shape {shape}")
        return np.array((value.data.ptr, shape[1], shape[0]), self.passed)[()]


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
        if most_shared_bytes > USUAL_SHARED_BYTES:
            self._kernel.max_dynamic_shared_size_bytes = most_shared_bytes

    def bound(self, blocks: Blocks, arguments: Sequence[Any]) -> Launch:
        """Checks once what many launches share. None stands for a null pointer."""
        threads, shared, across, down = blocks[:4]
        if not 0 < threads <= 1024 or threads % 32 or not 0 <= shared <= self._most_shared_bytes:
            raise ValueError(f"{self._name}: no block has {threads} threads and {shared} bytes")
        fits = 0 < across <= 65535 and 0 < down <= 65535
        first, rest = self.parameters[: len(arguments)], self.parameters[len(arguments) :]
        given = self._converted(first, arguments)

        def launch(count: int, *more: Any) -> None:
            if not (fits and 0 < count < 2**31):
                raise ValueError(f"{self._name}: the grid {count, across, down} is out of bounds")
            values = given + self._converted(rest, more) if rest or more else given
            self._kernel((count, across, down), (threads,), values, shared_mem=shared)

        return launch

    def _converted(self, parameters: Sequence[Any], values: Sequence[Any]) -> tuple[Any, ...]:
        try:
            return tuple([kind.convert(one) for kind, one in zip(parameters, values, strict=True)])
        except TypeError as error:
            raise TypeError(f"{self._name}: {error}") from None
