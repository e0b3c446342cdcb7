"""Frozen, validated settings and the presets."""

import dataclasses
import difflib
import math
import numbers
import operator
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from lestereo_gpu.errors import InputError

MAX_DISPARITY = 32_000
MAX_RADIUS = 100  # a GPU block spans a filtering area

CHOICES: dict[str, tuple[Any, ...]] = {
    "cost": ("robust", "color", "volume", "mccnn-fast", "mccnn-accurate"),
    "aggregation": ("guided", "bilateral"),
    "neighbors": (4, 8),
    "start": ("coarse", "mccnn", "random"),
    "backend": ("auto", "cuda", "cpu"),
    "pool": ("processes", "threads"),
    "solver": ("grid", "pymaxflow"),
}

# Inclusive. The upper ends only keep absurd values away from the kernels.
_BOUNDS: dict[str, tuple[float, float]] = {
    "min_disparity": (-MAX_DISPARITY, MAX_DISPARITY),
    "max_disparity": (-MAX_DISPARITY, MAX_DISPARITY),
    "seed": (0, 2**64 - 1),
    "color_cap": (0.01, 255),
    "gradient_cap": (0.01, 255),
    "gradient_weight": (0, 1),
    "volume_cap": (1e-6, 1e6),
    "radius": (0, MAX_RADIUS),
    "epsilon": (1e-6, 1e3),
    "gamma": (0.01, 1e6),
    "smoothness": (0, 1e6),
    "smoothness_cap": (0, 1e6),
    "smoothness_floor": (0, 1),
    "propagations": (0, 100),
    "refinements": (0, 100),
    "ransac": (0, 100),
    "iterations": (0, 1000),
    "warmup": (0, 1000),
    "right_iterations": (0, 1000),
    "rough_fits": (0, 100),
    "disparity_radius": (0.1, 2 * MAX_DISPARITY),
    "normal_radius": (0, 10),
    "consistency": (0, MAX_DISPARITY),
    "median_radius": (0, MAX_RADIUS),
    "device": (0, 1023),
    "workers": (1, 1024),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that decides a run. The defaults are the `balanced` preset.

    docs/settings.md describes each field.
    """

    min_disparity: int | None = None
    max_disparity: int | None = None
    strict_range: bool = False
    seed: int = 0
    align: bool = True
    postprocess: bool = True

    cost: str = "robust"
    color_cap: float = 10.0
    gradient_cap: float = 2.0
    gradient_weight: float = 0.9
    volume_cap: float = 0.5
    mccnn_weights: str | None = None

    aggregation: str = "guided"
    radius: int = 4
    epsilon: float = 1e-4
    gamma: float = 10.0

    smoothness: float = 0.8
    smoothness_cap: float = 1.0
    smoothness_floor: float = 0.01
    neighbors: int = 4

    start: str = "coarse"
    cells: tuple[int | str, ...] = (48, 16, 6)
    grow: bool = True
    propagations: tuple[int, ...] = (0,)
    rough_fits: int = 1
    ransac: int = 1
    refinements: tuple[int, ...] = (1, 1, 2)
    disparity_radius: float | None = 1.0
    normal_radius: float = 0.12
    warmup: int = 0
    iterations: int = 1
    right_iterations: int | None = None

    consistency: float = 1.0
    median_radius: int = 20
    second_opinions: bool = False

    backend: str = "auto"
    device: int | None = None
    workers: int | None = None
    pool: str | None = None
    solver: str = "grid"

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = _checked(field.name, field.type, getattr(self, field.name))
            object.__setattr__(self, field.name, value)
        low, high = self.min_disparity, self.max_disparity
        if low is None and high is not None and high < 0:
            raise InputError(f"max_disparity is {high}, so set a min_disparity below it too")
        if low is not None and high is not None and low > high:
            raise InputError(f"min_disparity ({low}) is above max_disparity ({high})")

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Self:
        """The named preset, with any fields changed."""
        if name not in PRESETS:
            raise InputError(f"there is no preset {name!r}: choose from {', '.join(PRESETS)}")
        return cls(**PRESETS[name]).replace(**changes)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        names = [field.name for field in dataclasses.fields(self)]
        for name in changes.keys() - set(names):
            similar = difflib.get_close_matches(name, names, 1)
            hint = f": did you mean {similar[0]!r}?" if similar else ""
            raise InputError(f"there is no setting {name!r}{hint}")
        return dataclasses.replace(self, **changes)


def _checked(name: str, kind: Any, value: Any) -> Any:
    """`value` as a plain Python value of the field's type."""
    kinds = getattr(kind, "__args__", (kind,))
    if value is None and type(None) in kinds:
        return None
    if Ellipsis in kinds:
        if isinstance(value, str) or not hasattr(value, "__len__") or not len(value):
            raise InputError(f"{name} must be a list with at least one entry, not {value!r}")
        return tuple(_cell(v) if name == "cells" else _checked(name, int, v) for v in value)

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

    if name in CHOICES and value not in CHOICES[name]:
        choices = ", ".join(map(str, CHOICES[name]))
        raise InputError(f"{name} must be one of {choices}, not {value!r}")
    if name in _BOUNDS and not _BOUNDS[name][0] <= value <= _BOUNDS[name][1]:
        raise InputError("{} must be from {} to {}, not {}".format(name, *_BOUNDS[name], value))
    return value


def _cell(size: Any) -> int | str:
    if isinstance(size, str) and re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?%", size):
        if float(size[:-1]) > 0:
            return size
    elif isinstance(size, numbers.Integral) and 1 <= operator.index(size) <= 1_000_000:
        return operator.index(size)
    raise InputError(f"cells must be sizes such as 15 (pixels) or 3% (of the image), not {size!r}")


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
    "cells": (5, 15, 25),
    "propagations": (1, 2),
    "refinements": (7, 0),
    "ransac": 0,
    "grow": False,
    "rough_fits": 0,
    "disparity_radius": None,
    "normal_radius": 1.0,
    "consistency": 1.0,
    "median_radius": 20,
    "iterations": 10,
    "warmup": 0,
}

PRESETS: Mapping[str, Mapping[str, Any]] = {
    "balanced": {},
    "fast": {
        "cells": (8,),
        "rough_fits": 0,
        "refinements": (0,),
        "right_iterations": 0,
        "median_radius": 7,
    },
    "accurate": {"start": "mccnn", "radius": 3, "smoothness": 0.6, "second_opinions": True},
    "le-gf": _PAPER,
    "le-bf": _PAPER | {"aggregation": "bilateral", "smoothness": 20.0},
    "le-v3": _PAPER
    | {"cost": "mccnn-accurate", "cells": ("1%", "3%", "9%"), "smoothness": 0.5, "ransac": 1},
}
