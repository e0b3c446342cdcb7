"""An array in the memory of the host or of a GPU, and the tuples that hold such arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lestereo_gpu.device.discovery import to_gpu


class Array:
    """This class holds a NumPy array. `GpuArray` is the subclass that holds a CuPy one."""

    def __init__(self, data: Any) -> None:
        self.data, self.shape, self.dtype = data, data.shape, data.dtype

    @property
    def size(self) -> tuple[int, int]:
        """The height and width of an image, without its channels."""
        return self.shape[0], self.shape[1]

    def numpy(self) -> np.ndarray:
        """The values on the host. Treat them as read-only, since they may be the array itself."""
        return self.data

    def cupy(self) -> Any:
        """A CuPy copy of the caller's own, which is ready on any stream."""
        return to_gpu(self.data)

    def derive(self, function: Callable[..., Any], *data: Any) -> Any:
        """`function(device, *data)` on the GPU that holds this array; None if no GPU does."""
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return Array, (self.numpy(),)


def map_arrays(function: Callable[[Array], Any], data: Any) -> Any:
    """Applies the function to each array in tuples, however nested, and keeps all else."""
    if isinstance(data, Array):
        return function(data)
    if not isinstance(data, tuple):
        return data
    items = [map_arrays(function, item) for item in data]
    return type(data)(*items) if hasattr(data, "_fields") else tuple(items)
