"""Takes in other libraries' arrays, which may lie on a GPU. CuPy is imported only for those."""

import re
from typing import Any

import numpy as np

from lestereo_gpu.errors import InputError

_DLPACK_CUDA = (2, 13)  # a device's memory, and managed memory


def is_on_gpu(array: Any) -> bool:
    if hasattr(array, "__dlpack_device__"):
        return array.__dlpack_device__()[0] in _DLPACK_CUDA
    return hasattr(array, "__cuda_array_interface__")


def device_array(array: Any, name: object) -> Any:
    """A CuPy view of it, which is ready for what is queued on CuPy's current stream."""
    import cupy

    if isinstance(array, cupy.ndarray):
        return array
    array = _lendable(array)
    try:
        if not hasattr(array, "__dlpack__"):
            return _from_interface(array)
        with cupy.cuda.Device(array.__dlpack_device__()[1]):
            return cupy.from_dlpack(array)  # its library makes that stream wait for its own
    except (BufferError, RuntimeError, TypeError, ValueError, LookupError) as error:
        raise InputError(f"{name} cannot be taken from the GPU: {error}") from error


def host_array(array: Any) -> np.ndarray:
    """A NumPy view or copy of any array."""
    if not is_on_gpu(array):
        array = _lendable(array)
        has_only_dlpack = hasattr(array, "__dlpack__") and not hasattr(array, "__array__")
        return np.from_dlpack(array) if has_only_dlpack else np.asanyarray(array)
    import cupy

    array = device_array(array, "an array")
    if array.flags.c_contiguous or not array.size:
        return np.asarray(array.get())
    # Its whole stretch of memory, which spares CuPy compiling a kernel to gather it.
    extents = [stride * (size - 1) for size, stride in zip(array.shape, array.strides, strict=True)]
    before = -sum(min(extent, 0) for extent in extents)
    stretch = cupy.ndarray(sum(map(abs, extents)) + array.itemsize, np.uint8, array.data - before)
    return np.ndarray(array.shape, array.dtype, stretch.get(), before, array.strides)


def _lendable(array: Any) -> Any:
    """A tensor without its gradient, and in a number type that NumPy has."""
    array = array.detach() if getattr(array, "requires_grad", False) else array
    if not re.search("bfloat16|float8", str(getattr(array, "dtype", ""))):
        return array
    return array.float() if hasattr(array, "float") else array.astype("float32")


def _from_interface(array: Any) -> Any:
    """Does what `cupy.asarray` does, without making the host wait for the array's stream."""
    import cupy
    from cupy.cuda import runtime

    described = array.__cuda_array_interface__
    if described.get("mask") is not None:
        raise ValueError("it has a mask, which belongs in mask_left or mask_right")
    memory = cupy.cuda.UnownedMemory(described["data"][0], 0, array)
    with cupy.cuda.Device(memory.device_id):
        if (stream := described.get("stream")) is not None:
            ready = cupy.cuda.Event(disable_timing=True)
            runtime.eventRecord(ready.ptr, stream)
            cupy.cuda.get_current_stream().wait_event(ready)
        layout = described["shape"], np.dtype(described["typestr"])
        return cupy.ndarray(*layout, cupy.cuda.MemoryPointer(memory, 0), described.get("strides"))
