"""Loads the CPU kernels for the best instruction level, and lays arrays out for them."""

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
from lestereo_gpu.settings import Settings

# In the project's folder the sources hide the installed package, which has the compiled kernels.
__path__ += [os.path.join(entry, *__name__.split(".")) for entry in sys.path if entry]

Allocator = Callable[[tuple[int, ...], Any], np.ndarray]

PADDING = 48  # kPadding in kernels/cpu/views.h
_CACHE_LINE = 64


@cache
def levels() -> list[str]:
    """The instruction levels that this machine runs, narrowest first."""
    return list(importlib.import_module(f"{__name__}.baseline").supported_levels())


def level() -> str:
    chosen = os.environ.get("LESTEREO_ISA") or levels()[-1]
    if chosen not in levels():
        raise InputError(f"LESTEREO_ISA is {chosen!r}, but this CPU runs {', '.join(levels())}")
    return chosen


def kernels() -> ModuleType:
    return importlib.import_module(f"{__name__}.{level()}")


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
    """Copy an H x W x C image, with zeros beside it or its border repeated."""
    height, width, channels = image.shape
    padded = blank(height, width, channels, image.dtype, zeros)
    interior(padded, width)[...] = image
    if repeat:
        padded[1:-1, :, :PADDING] = image[:, 0, :, None]
        padded[1:-1, :, PADDING + width :] = image[:, -1, :, None]
    return padded


def guide_statistics(
    guide: np.ndarray,
    shape: tuple[int, int],
    settings: Settings,
    tile: tuple[int, int],
    zeros: Allocator = aligned_zeros,
) -> np.ndarray:
    """The guided filter's constants for a padded guide, as [band][tile][statistic][row][column]."""
    height, width = shape
    statistics = zeros((-(-height // tile[0]), -(-width // tile[1]), 10, *tile), np.float32)
    kernels().guide_statistics(guide, width, height, settings.radius, settings.epsilon, statistics)
    return statistics


def installed_package() -> Path:
    """Where the build has put its files, also when the Python sources are a checkout's."""
    return Path(kernels().__file__ or "").parents[3]
