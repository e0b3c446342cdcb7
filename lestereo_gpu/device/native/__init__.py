"""Loads the CPU kernels for the best instruction set, and lays arrays out for them."""

import importlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from lestereo_gpu.errors import InputError

# In the project's folder the sources hide the installed package, which has the compiled kernels.
__path__ += [os.path.join(entry, *__name__.split(".")) for entry in sys.path if entry]

Allocator = Callable[[tuple[int, ...], Any], np.ndarray]
# The fields of a FeatureCost, with padded features, or those of a VolumeCost.
PaddedCost = tuple[Any, ...]

PADDING = 48  # kPadding in kernels/cpu/views.h
_CACHE_LINE = 64


@cache
def isas() -> list[str]:
    """The instruction sets that this machine runs, narrowest first."""
    return list(importlib.import_module(f"{__name__}.baseline").supported_isas())


def isa() -> str:
    chosen = os.environ.get("LESTEREO_ISA") or isas()[-1]
    if chosen not in isas():
        raise InputError(f"LESTEREO_ISA is {chosen!r}, but this CPU runs {', '.join(isas())}")
    return chosen


def kernels() -> ModuleType:
    return importlib.import_module(f"{__name__}.{isa()}")


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def blank(height: int, width: int, channels: int, dtype: Any, zeros: Allocator) -> np.ndarray:
    """A padded image, as [row][channel][column]."""
    # An odd number of cache lines keeps rows from landing in the same cache sets.
    lines = -(-(width + 2 * PADDING) // 16) | 1
    return zeros((height + 2, channels, 16 * lines), dtype)


def interior(padded: np.ndarray, width: int) -> np.ndarray:
    """The H x W x C view of a padded image."""
    return padded[1:-1, :, PADDING : PADDING + width].transpose(0, 2, 1)


def pad(image: np.ndarray, zeros: Allocator = aligned_zeros, *, repeat: bool = False) -> np.ndarray:
    """A padded copy of an H x W x C image of 32-bit numbers: with zeros beside it, or with its
    border repeated."""
    height, width, channels = image.shape
    padded = blank(height, width, channels, image.dtype, zeros)
    copy_into(image, padded)
    if repeat:
        padded[1:-1, :, :PADDING] = image[:, 0, :, None]
        padded[1:-1, :, PADDING + width :] = image[:, -1, :, None]
    return padded


def copy_into(image: np.ndarray, padded: np.ndarray) -> None:
    """Write an H x W x C image into the first channels of a padded one."""
    kernels().copy_padded(np.require(image, None, ["C", "W"]).view("i4"), padded.view("i4"), True)


def unpad(padded: np.ndarray, width: int, channels: int) -> np.ndarray:
    """The first channels of a padded image, as an H x W x C copy."""
    image = np.empty((len(padded) - 2, width, channels), padded.dtype)
    kernels().copy_padded(image.view("i4"), padded.view("i4"), False)
    return image


def tile(image: np.ndarray, zeros: Allocator) -> np.ndarray:
    """An H x W x C image as the guided filter reads it: [band][tile][channel][row][column]."""
    (height, width, channels), (rows, columns) = image.shape, kernels().TILE
    tiles = zeros((-(-height // rows), -(-width // columns), channels, rows, columns), image.dtype)
    for y, x in np.ndindex(rows, columns):
        part = image[y::rows, x::columns]
        tiles[: len(part), : part.shape[1], :, y, x] = part
    return tiles


def make_unary(
    cost: PaddedCost, shape: tuple[int, int], block: int, row_step: int = 1, radius: int = 0
) -> Any:
    """The kernel that pools the raw costs of an image of that shape over blocks."""
    unary = kernels().Unary(shape[1], shape[0], block, row_step, radius)
    (unary.use_features if isinstance(cost[1], np.ndarray) else unary.use_volume)(*cost)
    return unary


def installed_package() -> Path:
    """Where the build has put its files, also when the Python sources are a checkout's."""
    return Path(kernels().__file__ or "").parents[2]
