"""The one place where kernels are launched. CuPy checks neither arguments nor grids, so we do."""

from collections.abc import Sequence
from typing import Any

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.source import OPTIONS, kernel_source

MOST_SHARED_BYTES = 48 << 10  # what every device gives a block without being asked

# Scene in kernels/common.cuh.
SCENE = np.dtype(
    [(name, "u8") for name in ("own", "other", "guide", "statistics", "volume")]
    + [(name, "i4") for name in ("width", "height", "radius")]
    + [("weights", "f4", 2), ("caps", "f4", 2)]
    + [(name, "i4") for name in ("layers", "first", "direction", "borrowed")]
    + [("volume_cap", "f4"), ("falloff", "f4"), ("unused", "i4")]
)

# Each parameter's type, and whether it is a pointer to that type.
_BATCH = [(SCENE, False), (np.dtype("i4"), True), (np.dtype("f4"), True), (np.dtype("i8"), False)]
SIGNATURES: dict[str, list[tuple[np.dtype, bool]]] = {
    "guided_filter": [*_BATCH, *[(np.dtype("i4"), False)] * 2, (np.dtype("f4"), True)],
    "bilateral_filter": _BATCH,
}


class Kernel:
    """Compiled at once for the current device. CuPy caches the result on disk."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._kernel = cupy.RawKernel(kernel_source(name), name, options=OPTIONS)
        self._kernel.compile()

    def launch(
        self, grid: tuple[int, int, int], threads: int, arguments: Sequence[Any], shared: int = 0
    ) -> None:
        """Queue the kernel on the current stream. None stands for a null pointer."""
        if min(grid) < 1 or grid[0] >= 2**31 or max(grid[1:]) > 65535:
            raise ValueError(f"{self._name}: the grid {grid} is out of bounds")
        if not 0 < threads <= 1024 or threads % 32 or not 0 <= shared <= MOST_SHARED_BYTES:
            raise ValueError(f"{self._name}: no block has {threads} threads and {shared} bytes")
        signature = zip(arguments, SIGNATURES[self._name], strict=True)
        converted = tuple(self._convert(value, *parameter) for value, parameter in signature)
        self._kernel(grid, (threads,), converted, shared_mem=shared)

    def _convert(self, value: Any, dtype: np.dtype, pointer: bool) -> Any:
        if pointer and value is None:
            return np.uint64(0)
        if pointer and isinstance(value, cupy.ndarray):
            if value.dtype == dtype and value.flags.c_contiguous:
                return value
        elif not pointer and dtype.names:
            if isinstance(value, np.ndarray) and value.dtype == dtype and value.size == 1:
                return value
        elif not pointer and isinstance(value, int):
            return dtype.type(value)  # raises if it does not fit
        wanted = f"a contiguous device array of {dtype}" if pointer else dtype
        raise TypeError(f"{self._name}: expected {wanted}, not {type(value).__name__}")
