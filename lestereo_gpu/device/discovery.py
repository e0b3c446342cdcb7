"""Finds out whether a GPU is there and works, as cheaply as can be."""

import ctypes
import sys
from typing import Any

import numpy as np

from lestereo_gpu.device.cache import prepare_cupy
from lestereo_gpu.errors import InputError, RunError


class NoDeviceError(RunError):
    """There is no GPU, as opposed to one that does not work."""


def driver_installed() -> bool:
    """Importing CuPy takes a second, and succeeds without a driver; this does neither."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def candidates(device: int | None) -> list[int]:
    """The GPU that was named, or else all of them, the caller's current one first. Where there is
    none, an error says why."""
    if not driver_installed():
        raise NoDeviceError("no NVIDIA driver is installed")
    try:
        prepare_cupy()
        import cupy

        count, current = cupy.cuda.runtime.getDeviceCount(), cupy.cuda.runtime.getDevice()
    except Exception as error:
        if getattr(error, "status", None) != 100:  # cudaErrorNoDevice
            raise RunError(f"CUDA does not start: {one_line(error)}") from error
        count = 0
    if count == 0:
        raise NoDeviceError("the NVIDIA driver sees no GPU")
    if device is None:
        return sorted(range(count), key=lambda number: number != current)
    if device >= count:
        raise InputError(f"there is no GPU {device}: devices are numbered 0 to {count - 1}")
    return [device]


def to_gpu(array: np.ndarray) -> Any:
    """A CuPy copy on the current device."""
    try:
        candidates(None)
    except RunError as error:
        raise InputError(f"there can be no device array: {error}") from error
    import cupy

    copy = cupy.empty(array.shape, array.dtype)
    copy.set(np.ascontiguousarray(array))
    cupy.cuda.get_current_stream().synchronize()
    return copy


def uuid(device: int) -> str:
    """Unlike its number, this does not depend on CUDA_VISIBLE_DEVICES."""
    import cupy

    return str(cupy.cuda.runtime.getDeviceProperties(device)["uuid"][:16].hex())


def describe(device: int) -> dict[str, str]:
    import cupy

    properties = cupy.cuda.runtime.getDeviceProperties(device)
    driver = cupy.cuda.runtime.driverGetVersion()
    return {
        "device": "{} (sm_{major}{minor}, {} MB)".format(
            properties["name"].decode(), properties["totalGlobalMem"] >> 20, **properties
        ),
        "driver": f"CUDA {driver // 1000}.{driver % 1000 // 10}",
        "NVRTC": "{}.{}".format(*cupy.cuda.nvrtc.getVersion()),
        "CuPy": cupy.__version__,
    }


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__
