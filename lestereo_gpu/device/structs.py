"""The types in the kernels' parameter lists as NumPy sees them, and the shape of a CUDA launch."""

from typing import Any, NamedTuple

import numpy as np

_POINTER = "u8"

USUAL_SHARED_BYTES = 48 << 10  # what every GPU gives a thread block without being asked


def _struct(*groups: tuple[Any, str]) -> np.dtype:
    """A C struct, from groups of a type and the names of consecutive fields that have it."""
    return np.dtype([(name, kind) for kind, names in groups for name in names.split()], align=True)


STRUCTS = {
    "Blocks": _struct(("i4", "width height size row_step")),
    "Cells": _struct(("i4", "size period columns rule")),
    "Cost": _struct(
        (_POINTER, "own other volume"),
        ("i4", "width height"),
        ("2f4", "weights caps"),
        ("i4", "layers first direction borrowed"),
        ("f4", "volume_cap"),
    ),
    "CutMemory": _struct((_POINTER, "tails"), ("i4", "shared head")),
    "Graphs": _struct((_POINTER, "all_arcs all_balances all_marks all_progress"), ("i8", "pitch")),
    "Guide": _struct(
        (_POINTER, "colours statistics"), ("i4", "width height radius"), ("f4", "falloff")
    ),
    "Labeling": _struct(
        (_POINTER, "labels weights targets"),
        ("i4", "width height neighbours"),
        ("3f4", "range"),
        ("f4", "truncation"),
    ),
    "Limits": _struct(("u4", "of_launch of_cut")),
    "Penalties": _struct(("i4", "p1 p2"), ("f4", "p1_edge p2_edge")),
    "Raster": _struct(
        (_POINTER, "data"), ("3i8", "strides"), ("2f8", "nodata"), ("i4", "bands kind bytes")
    ),
    "SgmLayers": _struct(("i4", "first count"), ("f4", "scale out_of_view")),
    "Size": _struct(("i4", "width height")),
    "Step": _struct(("i4", "proposer"), ("f4", "disparity_radius normal_radius")),
}
STRUCTS["ViewVisit"] = _struct(
    *((STRUCTS[name], name.lower()) for name in ("Labeling", "Cost")),
    (_POINTER, "steps ahead key"),
    ("i4", "count"),
)
MAP = _struct((_POINTER, "data"), ("i4", "width height"))

_PLAIN_TYPES = {
    **{"bool": "?", "Byte": "u1", "int": "i4", "unsigned": "u4", "Rule": "i4", "float": "f4"},
    **{"long long": "i8", "Pixel": "3u1", "int2": "2i4", "Features": "2i4", "Progress": "2i4"},
    **{"Move": "8i4", "Plane": "3f4", "Colour": "3f4", "Label": "4f4", "Weighted": "4f4"},
    **{"float4": "4f4", "Spread": "9f4", "unsigned long long": "u8"},
}


def lookup_type(name: str) -> np.dtype:
    """The NumPy type for a type's name in the kernels."""
    if name.startswith("Floats<"):
        return np.dtype(f"{name[7:-1]}f4")
    return STRUCTS[name] if name in STRUCTS else np.dtype(_PLAIN_TYPES[name])


def record(name: str, *values: Any) -> np.ndarray:
    """A struct without pointers, from its fields in order."""
    return np.array(values, STRUCTS[name])


class LaunchShape(NamedTuple):
    """All of a launch's shape but the grid's extent in x."""

    threads: int
    shared_bytes: int = 0
    grid_y: int = 1
    grid_z: int = 1
