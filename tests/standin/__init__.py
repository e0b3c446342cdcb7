"""A stand-in GPU under the real CuPy, for machines that have none.

CuPy's arrays, pools, streams, events, compiler and argument packing all run unchanged. Only its
calls into the CUDA runtime and driver are answered here, and a launch runs our own .cu text on the
host. It shows that results are right; it says nothing about speed or the device's rounding.
"""

import functools
import os

from lestereo_gpu.device import discovery
from lestereo_gpu.device.cache import prepare_cupy


@functools.cache
def install():
    """Call it before CuPy is imported. Returns the stand-in, or None if there is a real GPU."""
    if discovery.driver_installed():
        return None
    from standin.hooks import intercept
    from standin.runtime import Driver, Runtime

    os.environ["CUPY_CACHE_IN_MEMORY"] = "1"  # the driver must see NVRTC at work
    prepare_cupy()
    runtime = Runtime()
    driver = Driver(runtime)
    intercept({"runtime": runtime, "driver": driver})
    driver.watch_compiler()
    return runtime
