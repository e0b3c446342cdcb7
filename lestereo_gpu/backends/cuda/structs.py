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
GROUP = _struct(key="u8", cell_size="i4", rule="i4")
GRAPHS = _struct(arcs=_POINTER, balances=_POINTER, marks=_POINTER, progress=_POINTER, pitch="i8")
CUT_MEMORY = _struct(tails=_POINTER, shared="i4", head="i4")
MAP = _struct(data=_POINTER, width="i4", height="i4")
TERM = _struct(own=_POINTER, other=_POINTER, width="i4", weights="2f4", caps="2f4")
RASTER = _struct(data=_POINTER, strides="3i8", nodata="4f8", bands="i4", kind="i4", bytes="i4")
SEARCH = _struct(**dict.fromkeys(("first", "count", "paths", "weight"), "i4"), penalties="4i4")
CEILINGS = _struct(filled="f4", at_an_edge="f4", guessed="f4")

_TYPES: dict[str, Any] = {
    **{"Scene": SCENE, "Labeling": LABELING, "Size": SIZE, "Step": STEP, "Group": GROUP},
    **{"Graphs": GRAPHS, "CutMemory": CUT_MEMORY, "Term": TERM, "Raster": RASTER},
    **{"Search": SEARCH, "Ceilings": CEILINGS},
    **{"bool": "?", "Byte": "u1", "int": "i4", "unsigned": "u4", "Rule": "i4", "float": "f4"},
    **{"long long": "i8", "unsigned long long": "u8", "Code": "i8"},
    **{"Pixel": "3u1", "int2": "2i4", "Progress": "2i4", "Request": "8i4", "Sources": "8i4"},
    **{"Plane": "3f4", "Colour": "3f4", "Label": "4f4", "Weighted": "4f4", "float4": "4f4"},
    "Spread": "9f4",
}


def type_of(name: str) -> np.dtype:
    """By its name in the kernels."""
    return np.dtype(f"{name[7:-1]}f4" if name.startswith("Floats<") else _TYPES[name])


REQUEST_WORDS = 8  # x0, y0, x1, y1; a, b, c; a place for the host
HOPELESS, CUTTING, CUT = range(3)  # Stage
EXCESS, DEFICIT, CUT_OFF = 1 << 8, 1 << 9, 2**32 - (1 << 11)  # in a Mark
