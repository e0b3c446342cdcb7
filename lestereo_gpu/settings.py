"""Frozen, validated settings and the presets."""

import copy
import dataclasses
import difflib
import functools
import itertools
import math
import numbers
import operator
import os
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from lestereo_gpu.errors import InputError, SettingError

_Kind = TypeVar("_Kind")

MAX_DISPARITY = 32_000
MAX_RADIUS = 100  # a GPU block spans a filtering area
MAX_BLOCK = 128
# The letters of a grid's proposers: propagation, a fit to the SGM map, RANSAC, and a perturbation.
PROPOSERS = "pfrn"


@dataclass(frozen=True)
class Level:
    """One level of the pyramid, at which each block of pixels has one plane."""

    block: int  # pixels a side
    smoothness: float  # a factor on the setting of that name
    grids: tuple[str, ...]  # a cell's side in blocks and its proposers, such as "12:pfr"
    row_step: int = 1  # a block's cost is the mean over every so many rows
    radius: int = 0  # of the filter that aggregates the costs of single pixels; 0 for none


def _within(low: float, high: float, *, default: Any) -> Any:
    """A field with inclusive bounds. The upper ends only keep absurd values from the kernels."""
    return dataclasses.field(default=default, metadata={"bounds": (low, high)})


def _one_of(*choices: Any, default: Any) -> Any:
    return dataclasses.field(default=default, metadata={"choices": choices})


# The fields that 0.1.0 lacked, with the values that give its behaviour.
_AS_IN_FIRST_RELEASE = {
    "levels": (),
    "cuts": "auto",
    "rough_paths": 8,
    "average_views": False,
    "walls": False,
    "fill": "rows",
    "trim_edges": False,
    "scale": 1.0,
    "min_depth": None,
    "max_depth": None,
    "keep_all_points": True,
}

# These describe one level of single pixels, which stands in for the pyramid when `levels` is empty.
SINGLE_LEVEL = frozenset(
    ("cells", "radius", "aggregation", "propagations", "rough_fits", "ransac", "refinements")
)

_BALANCED = (
    Level(16, 0.045, ("13:pfr", "5:ppr"), row_step=4),
    Level(8, 0.17, ("13:fr", "5:pfr"), row_step=2),
    Level(4, 0.32, ("13:fr", "5:fr")),
    Level(2, 0.75, ("5:pf",)),
)


def _add_implied(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    """The values, with what they imply. `kind` is the class, or the settings that they change."""
    if values.get("start") == "random" and not any(kind.refinements):
        values = {"refinements": (1, 1, 2)} | values  # nothing else would search
    # A stored record holds every field of its release, and keeps its meaning.
    first = {field.name for field in dataclasses.fields(kind)} - _AS_IN_FIRST_RELEASE.keys()
    if values.keys() == first:
        return values | _AS_IN_FIRST_RELEASE
    return {"levels": ()} | values if SINGLE_LEVEL & values.keys() else values


def _accept_old_records(kind: type[_Kind]) -> type[_Kind]:
    initialise = kind.__init__

    @functools.wraps(initialise)
    def as_meant(self: _Kind, **values: Any) -> None:
        initialise(self, **_add_implied(kind, values))

    kind.__init__ = as_meant  # type: ignore[method-assign, assignment]
    return kind


@_accept_old_records
@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that decides a run; see docs/settings.md. The defaults are `balanced`."""

    min_disparity: int | None = _within(-MAX_DISPARITY, MAX_DISPARITY, default=None)
    max_disparity: int | None = _within(-MAX_DISPARITY, MAX_DISPARITY, default=None)
    strict_range: bool = False
    seed: int = _within(0, 2**64 - 1, default=0)
    align: bool = True
    postprocess: bool = True
    scale: float = _within(0.01, 1, default=1.0)

    cost: str = _one_of(
        "robust", "color", "volume", "mccnn-fast", "mccnn-accurate", default="robust"
    )
    color_cap: float = _within(0.01, 255, default=10.0)
    gradient_cap: float = _within(0.01, 255, default=2.0)
    gradient_weight: float = _within(0, 1, default=0.9)
    volume_cap: float = _within(1e-6, 1e6, default=0.5)
    mccnn_weights: str | None = None

    aggregation: str = _one_of("guided", "bilateral", default="guided")
    radius: int = _within(0, MAX_RADIUS, default=4)
    epsilon: float = _within(1e-6, 1e3, default=1e-4)
    gamma: float = _within(0.01, 1e6, default=24.0)

    smoothness: float = _within(0, 1e6, default=0.55)
    smoothness_cap: float = _within(0, 1e6, default=1.4)
    smoothness_floor: float = _within(0, 1, default=0.05)
    neighbors: int = _one_of(4, 8, default=4)

    start: str = _one_of("coarse", "mccnn", "random", default="coarse")
    rough_paths: int = _one_of(4, 8, default=4)
    levels: tuple[Level, ...] = _BALANCED
    cells: tuple[int | str, ...] = (48, 14, 6)
    grow: bool = True
    propagations: tuple[int, ...] = _within(0, 100, default=(0,))
    rough_fits: int = _within(0, 100, default=1)
    ransac: int = _within(0, 100, default=1)
    refinements: tuple[int, ...] = _within(0, 100, default=(0,))
    disparity_radius: float | None = _within(0.1, 2 * MAX_DISPARITY, default=1.0)
    normal_radius: float = _within(0, 10, default=0.12)
    warmup: int = _within(0, 1000, default=0)
    iterations: int = _within(0, 1000, default=1)
    right_iterations: int | None = _within(0, 1000, default=None)

    consistency: float = _within(0, MAX_DISPARITY, default=1.0)
    average_views: bool = True
    walls: bool = True  # it does nothing, but released programs and records name it
    fill: str = _one_of("around", "rows", default="around")
    median_radius: int = _within(0, MAX_RADIUS, default=3)
    trim_edges: bool = True
    second_opinions: bool = False

    min_depth: float | None = _within(0, 1e12, default=None)
    max_depth: float | None = _within(1e-9, 1e12, default=None)
    keep_all_points: bool = False

    backend: str = _one_of("auto", "cuda", "cpu", default="auto")
    cuts: str = _one_of("auto", "device", "host", default="auto")
    device: int | None = _within(0, 1023, default=None)
    workers: int | None = _within(1, 1024, default=None)
    pool: str | None = _one_of("processes", "threads", default=None)
    solver: str = _one_of("grid", "pymaxflow", default="grid")

    def __post_init__(self) -> None:
        self._check(vars(self))

    def _check(self, names: Container[str]) -> None:
        for field in (field for field in dataclasses.fields(self) if field.name in names):
            try:
                value = _parse_field(field, field.type, getattr(self, field.name))
            except InputError as error:
                raise SettingError(str(error), (field.name,)) from None
            object.__setattr__(self, field.name, value)
        if self.cuts == "device" and self.solver == "pymaxflow":
            message = "the pymaxflow solver runs on the host: set cuts to host or auto"
            raise SettingError(message, ("cuts",))
        low, high, ends = self.min_disparity, self.max_disparity, ("min_disparity", "max_disparity")
        if low is None and high is not None and high < 0:
            raise SettingError(f"{ends[1]} is {high}, so set a {ends[0]} below it too", ends)
        if low is not None and high is not None and low > high:
            raise SettingError(f"min_disparity ({low}) is above max_disparity ({high})", ends)
        if self.max_depth is not None and (self.min_depth or 0) >= self.max_depth:
            message = f"min_depth ({self.min_depth}) must be below max_depth ({self.max_depth})"
            raise SettingError(message, ("min_depth", "max_depth"))

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Self:
        """The named preset, with any fields changed."""
        if name not in PRESETS:
            raise InputError(f"there is no preset {name!r}: choose from {', '.join(PRESETS)}")
        return cls(**PRESETS[name]).replace(**changes)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        for name in changes.keys() - vars(self).keys():
            similar = difflib.get_close_matches(name, vars(self), 1)
            hint = f": did you mean {similar[0]!r}?" if similar else ""
            raise InputError(f"there is no setting {name!r}{hint}")
        changes = _add_implied(self, changes)
        changed = copy.copy(self)
        vars(changed).update(changes)
        changed._check(changes)  # checking every field again would cost a frame a millisecond
        return changed


def _parse_field(field: dataclasses.Field[Any], kind: Any, value: Any) -> Any:
    """`value` as a plain Python value of the field's type."""
    name, kinds = field.name, getattr(kind, "__args__", (kind,))
    if value is None and type(None) in kinds:
        return None
    if name == "levels":
        return _parse_levels(value)
    if Ellipsis in kinds:
        if isinstance(value, str) or not hasattr(value, "__len__") or not len(value):
            raise InputError(f"{name} must be a list with at least one entry, not {value!r}")
        return tuple(_cell(v) if name == "cells" else _parse_field(field, int, v) for v in value)

    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if number and int in kinds and (isinstance(value, numbers.Integral) or value % 1 == 0):
        value = int(value)
    elif number and float in kinds:
        value = math.inf if isinstance(value, int) and abs(value) > 1e300 else float(value)
    elif type(value) not in kinds:
        wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
        raise InputError(f"{name} must be {wanted[kinds[0]]}, not {value!r}")

    if value not in (choices := field.metadata.get("choices", [value])):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
    if (bounds := field.metadata.get("bounds")) and not bounds[0] <= value <= bounds[1]:
        raise InputError("{} must be from {} to {}, not {}".format(name, *bounds, value))
    return value


def _parse_levels(given: Any) -> tuple[Level, ...]:
    if not isinstance(given, list | tuple):
        raise InputError(f"levels must be a list, from the coarsest to the finest, not {given!r}")
    levels = tuple(map(_parse_level, given))
    if any(fine.block > coarse.block for coarse, fine in itertools.pairwise(levels)):
        raise InputError("levels must go from the largest blocks to the smallest")
    return levels


def _parse_level(given: Any) -> Level:
    try:
        level = given if isinstance(given, Level) else Level(**given)
    except TypeError:
        keys = "block, smoothness and grids, and perhaps row_step and radius"
        raise InputError(f"levels must each have {keys}, not {given!r}") from None
    block, smoothness, grids, row_step, radius = vars(level).values()
    sizes = [2**power for power in range(MAX_BLOCK.bit_length())]
    if block not in sizes or row_step not in sizes or row_step > block:
        raise InputError(
            f"levels must have a block of 1, 2, 4 and so on up to {MAX_BLOCK} pixels, and such a "
            f"row_step that is no larger, not {block!r} and {row_step!r}"
        )
    if not isinstance(smoothness, numbers.Real) or not 0 <= float(smoothness) <= 1000:
        raise InputError(f"levels must have a smoothness from 0 to 1000, not {smoothness!r}")
    if radius not in range(MAX_RADIUS + 1) or (radius and block > 1):
        raise InputError(
            f"levels must have a radius from 0 to {MAX_RADIUS} where the block is 1, and none "
            f"elsewhere, not {radius!r}"
        )
    pattern = rf"[1-9][0-9]{{0,3}}:[{PROPOSERS}]{{1,100}}"
    is_list = isinstance(grids, list | tuple) and len(grids) > 0
    if not is_list or not all(isinstance(g, str) and re.fullmatch(pattern, g) for g in grids):
        raise InputError(
            "levels must have a list of grids such as '12:pfr', which is a cell's side in blocks "
            f"and its proposers from the letters {PROPOSERS}, not {grids!r}"
        )
    return Level(int(block), float(smoothness), tuple(grids), int(row_step), int(radius))


def _cell(size: Any) -> int | str:
    if isinstance(size, str) and re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?%", size):
        if float(size[:-1]) > 0:
            return size
    elif isinstance(size, numbers.Integral) and 1 <= operator.index(size) <= 1_000_000:
        return operator.index(size)
    raise InputError(f"cells must be sizes such as 15 (pixels) or 3% (of the image), not {size!r}")


PLACEMENT = ("backend", "cuts", "device", "workers", "pool")  # where to run, not what
CHOICES = {field.name: field.metadata.get("choices", ()) for field in dataclasses.fields(Settings)}

_PAPER: dict[str, Any] = {
    "strict_range": True,
    "align": False,
    "cost": "color",
    "radius": 10,
    "epsilon": 1e-4,
    "gamma": 10.0,
    "smoothness": 1.0,
    "smoothness_cap": 1.0,
    "smoothness_floor": 0.01,
    "neighbors": 8,
    "start": "random",
    "rough_paths": 8,
    "cells": (5, 15, 25),
    "propagations": (1, 2),
    "refinements": (7, 0),
    "ransac": 0,
    "grow": False,
    "rough_fits": 0,
    "disparity_radius": None,
    "normal_radius": 1.0,
    "consistency": 1.0,
    "average_views": False,
    "walls": False,
    "fill": "rows",
    "median_radius": 20,
    "trim_edges": False,
    "iterations": 10,
    "warmup": 0,
}

PRESETS: Mapping[str, Mapping[str, Any]] = {
    "balanced": {},
    "fast": {
        "levels": (
            Level(16, 0.04, ("8:pfr",), row_step=4),
            Level(8, 0.14, ("8:fr",), row_step=2),
            Level(4, 0.27, ("5:pfr",), row_step=2),
        ),
        "cells": (13,),
        "rough_fits": 0,
        "median_radius": 0,
        "trim_edges": False,
    },
    "accurate": {
        "iterations": 2,
        "smoothness": 0.75,
        "smoothness_cap": 1.15,
        "second_opinions": True,
    },
    "le-gf": _PAPER,
    "le-bf": _PAPER | {"aggregation": "bilateral", "smoothness": 20.0},
    "le-v3": _PAPER
    | {"cost": "mccnn-accurate", "cells": ("1%", "3%", "9%"), "smoothness": 0.5, "ransac": 1},
}
