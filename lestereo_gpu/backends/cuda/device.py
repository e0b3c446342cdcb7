"""Finds out whether a GPU is there and works, as cheaply as can be."""

import contextlib
import ctypes
import hashlib
import os
import sys
from pathlib import Path

from lestereo_gpu.backends.cuda.source import KERNELS, kernel_source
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


def device_count() -> int:
    """At least 1, or an error that says why not."""
    if not driver_installed():
        raise NoDeviceError("no NVIDIA driver is installed")
    try:
        import cupy

        count = int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:
        if getattr(error, "status", None) != 100:  # cudaErrorNoDevice
            raise RunError(f"CUDA does not start: {one_line(error)}") from error
        count = 0
    if count == 0:
        raise NoDeviceError("the NVIDIA driver sees no GPU")
    return count


def check_number(device: int) -> None:
    if device >= (count := device_count()):
        raise InputError(f"there is no GPU {device}: devices are numbered 0 to {count - 1}")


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


def verify_once(device: int) -> None:
    """Run the self-test, unless this device, driver and source have passed it before."""
    identity = repr((device, describe(device), [kernel_source(name) for name in KERNELS]))
    marker = _cache_folder() / f"passed-{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
    if os.path.exists(marker):
        return
    from lestereo_gpu.backends.cuda.selftest import compare_with_cpu

    compare_with_cpu(device)
    with contextlib.suppress(OSError):  # without a writable cache the test simply runs again
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch()


def _cache_folder() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(root or os.path.expanduser("~/.cache")) / "lestereo-gpu"


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__
