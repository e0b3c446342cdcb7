"""The one place where kernels are launched. CuPy checks neither arguments nor grids, so we do."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np

from lestereo_gpu.backends.cuda import structs
from lestereo_gpu.backends.cuda.source import OPTIONS, kernel_source
from lestereo_gpu.backends.cuda.tiling import USUAL_SHARED_BYTES, Blocks


class Pointer(NamedTuple):
    to: np.dtype
    itemsize: int = 8


_INT, _LONG, _UNSIGNED = np.dtype("i4"), np.dtype("i8"), np.dtype("u4")
_INTS, _FLOATS = Pointer(_INT), Pointer(np.dtype("f4"))
_BATCH = _INTS, _FLOATS, _LONG  # the requests, their costs, and the pitch of those
_TILED_GRAPHS = structs.LABELING, *_BATCH, structs.SIZE, structs.GRAPHS

SIGNATURES: dict[str, tuple[np.dtype | Pointer, ...]] = {
    "propose_planes": (structs.LABELING, structs.GROUP, structs.STEP, _INT, _INTS, _INTS),
    "guided_filter": (structs.SCENE, *_BATCH, structs.SIZE, _FLOATS),
    "bilateral_filter": (structs.SCENE, *_BATCH),
    "build_graph": (*_TILED_GRAPHS, _INT),
    "min_cut": (_INTS, structs.GRAPHS, structs.CUT_MEMORY, _INT, _UNSIGNED),
    "accept_planes": (*_TILED_GRAPHS, _INT, _INTS),
    "row_energies": (structs.LABELING, _FLOATS),
    "copy_planes": (_FLOATS, _INT, _FLOATS),
}


class Kernel:
    """Compiled at once for the current device. CuPy caches the result on disk."""

    def __init__(self, name: str, most_shared_bytes: int) -> None:
        self._name, self._most_shared_bytes = name, most_shared_bytes
        self._kernel = cupy.RawKernel(kernel_source(name), name, options=OPTIONS)
        self._kernel.compile()
        if most_shared_bytes > USUAL_SHARED_BYTES:
            self._kernel.max_dynamic_shared_size_bytes = most_shared_bytes

    def launch(self, count: int, blocks: Blocks, arguments: Sequence[Any]) -> None:
        """Queue `count` times `blocks` on the current stream. None stands for a null pointer."""
        grid, (threads, shared) = (count, blocks.across, blocks.down), blocks[:2]
        if min(grid) < 1 or count >= 2**31 or max(grid[1:]) > 65535:
            raise ValueError(f"{self._name}: the grid {grid} is out of bounds")
        if not 0 < threads <= 1024 or threads % 32 or not 0 <= shared <= self._most_shared_bytes:
            raise ValueError(f"{self._name}: no block has {threads} threads and {shared} bytes")
        signature = zip(arguments, SIGNATURES[self._name], strict=True)
        converted = tuple(self._convert(value, kind) for value, kind in signature)
        self._kernel(grid, (threads,), converted, shared_mem=shared)

    def _convert(self, value: Any, kind: np.dtype | Pointer) -> Any:
        if isinstance(kind, Pointer):
            if value is None:
                return np.uint64(0)
            is_array = isinstance(value, cupy.ndarray)
            if is_array and value.dtype == kind.to and value.flags.c_contiguous:
                return value
        elif kind.names:
            if isinstance(value, np.ndarray) and value.dtype == kind and value.size == 1:
                return value
        elif isinstance(value, int):
            return kind.type(value)  # raises if it does not fit
        wanted = f"a contiguous device array of {kind.to}" if isinstance(kind, Pointer) else kind
        raise TypeError(f"{self._name}: expected {wanted}, not {type(value).__name__}")
