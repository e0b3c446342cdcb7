"""Checks a kernel's arguments against its declaration, and packs them into bytes.

Neither CuPy nor the native module would notice a wrong type or a strided array.
"""

import numbers
import re
import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lestereo_gpu.device import structs


class Value(NamedTuple):
    """A number, a few floats, or a struct."""

    passed: np.dtype

    def pack(self, value: Any, array_type: type) -> bytes:
        passed = self.passed
        if (plain := _PLAIN.get((passed, type(value)))) is not None:
            return plain.pack(value)
        if passed.names and isinstance(value, np.ndarray) and value.dtype == passed:
            return value.tobytes()
        if passed.shape and np.shape(value) == passed.shape:
            return np.asarray(value, passed.base).tobytes()
        if passed.kind != "V" and isinstance(value, _NUMBERS[passed.kind == "f"]):
            return passed.type(value).tobytes()  # raises if it does not fit
        raise TypeError(f"expected {passed}, not {type(value).__name__}")


class Pointer(NamedTuple):
    element: np.dtype
    passed: np.dtype = np.dtype("u8")

    def pack(self, value: Any, array_type: type) -> bytes:
        if value is not None:
            _check(value, self.element, array_type)
        return struct.pack("Q", address(value))


class Map(NamedTuple):
    """See kernels/common/map.h."""

    element: np.dtype
    is_written: bool
    passed: np.dtype = structs.MAP

    def pack(self, value: Any, array_type: type) -> bytes:
        if value is None:
            return bytes(self.passed.itemsize)
        _check(value, self.element, array_type)
        if len(shape := value.shape) < 2 or shape[2:] != self.element.shape:
            raise TypeError(f"expected a map of {self.element}, not the shape {value.shape}")
        return struct.pack("Qii", address(value), shape[1], shape[0])


Parameter = Value | Pointer | Map
_PLAIN = {(np.dtype("i4"), int): struct.Struct("i"), (np.dtype("f4"), float): struct.Struct("f")}
_NUMBERS = numbers.Integral, numbers.Real


def parse_parameters(declared: str) -> list[Parameter]:
    """The kind of each parameter, from a kernel's parameter list as its source has it."""

    def parse(parameter: str) -> Parameter:
        kind = " ".join(parameter.split()[:-1])
        plain = kind.replace("const ", "")
        if inner := re.fullmatch(r"Map<(.+)>", plain):
            return Map(structs.lookup_type(inner[1]), "const " not in kind)
        if plain.endswith("*"):
            return Pointer(structs.lookup_type(plain[:-1]))
        return Value(structs.lookup_type(plain))

    return list(map(parse, declared.split(",")))


def pack_arguments(
    kernel: str, parameters: Sequence[Parameter], values: Sequence[Any], array_type: type
) -> bytes:
    """`array_type` is NumPy's or CuPy's array class. None stands for a null pointer."""
    try:
        pairs = zip(parameters, values, strict=True)
        return b"".join([kind.pack(value, array_type) for kind, value in pairs])
    except TypeError as error:
        raise TypeError(f"{kernel}: {error}") from None


def pack_struct(kind: np.dtype, fields: Mapping[str, Any]) -> np.ndarray:
    """Fields that are left out are zero. The caller must keep any array that a pointer is to."""
    packed = np.zeros((), kind)
    for name, value in fields.items():
        is_pointer = value is None or hasattr(value, "flags")
        packed[name] = address(value) if kind[name] == np.uint64 and is_pointer else value
    return packed


def address(array: Any) -> int:
    """The address of a NumPy or CuPy array's first element; 0 for None."""
    if array is None:
        return 0
    return int(array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr)


def _check(value: Any, element: np.dtype, array_type: Any) -> None:
    if isinstance(value, array_type) and value.dtype == element.base and value.flags.c_contiguous:
        return
    found = getattr(value, "dtype", type(value).__name__)
    raise TypeError(f"expected a contiguous device array of {element.base}, not {found}")
