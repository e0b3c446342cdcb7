"""The structs of kernels/device/ and kernels/*.cu, as NumPy sees them."""

from typing import Any

import numpy as np


def _struct(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


def record(struct: np.dtype, *values: Any) -> np.ndarray:
    return np.array(values, struct)


def address(array: Any) -> int:
    """Of a device array, which the caller must keep."""
    return 0 if array is None else int(array.data.ptr)


_POINTER = "u8"

SCENE = _struct(
    **dict.fromkeys(("own", "other", "guide", "statistics", "volume"), _POINTER),
    **dict.fromkeys(("width", "height", "radius"), "i4"),
    **dict.fromkeys(("weights", "caps"), "2f4"),
    **dict.fromkeys(("layers", "first", "direction", "borrowed"), "i4"),
    **dict.fromkeys(("volume_cap", "falloff"), "f4"),
)
LABELING = _struct(
    **dict.fromkeys(("labels", "weights", "rough"), _POINTER),
    **dict.fromkeys(("width", "height", "neighbours"), "i4"),
    **dict.fromkeys(("low", "high", "margin", "truncation"), "f4"),
)
SIZE = _struct(width="i4", height="i4")
STEP = _struct(proposer="i4", disparity_radius="f4", normal_radius="f4")
GROUP = _struct(
    key="u8",
    **dict.fromkeys(("x0", "y0", "period", "columns", "cell_size", "first", "rule"), "i4"),
)
GRAPHS = _struct(arcs=_POINTER, balances=_POINTER, marks=_POINTER, progress=_POINTER, pitch="i8")
CUT_MEMORY = _struct(tails=_POINTER, shared="i4", head="i4")

REQUEST_WORDS = 8  # x0, y0, x1, y1; a, b, c; a place for the host
HOPELESS, CUTTING, CUT = range(3)  # Stage
EXCESS, DEFICIT, CUT_OFF = 1 << 8, 1 << 9, 2**32 - (1 << 11)  # in a Mark
