"""How expansion regions are cut into thread blocks, and how many regions go into a launch."""

from typing import NamedTuple

from lestereo_gpu.settings import Settings

_WARP = 32
_BILATERAL_TILE = 16  # kTile in kernels/bilateral_filter.cu
_SHARED_BYTES = 48 << 10
_BLOCKS_PER_PROCESSOR = 8
_TALLEST_TILE = 192  # keeps the running sums short enough for single precision

# Operations in one launch. A display driver resets the device after two seconds; at the 0.1 TFLOPS
# that the slowest supported cards should sustain, this takes a tenth of that.
_MOST_OPERATIONS = 2e10


class Tiling(NamedTuple):
    width: int
    height: int
    across: int  # tiles in a region
    down: int
    threads: int
    shared_bytes: int = 0  # dynamic
    spill_floats: int = 0  # of global memory for each region, where shared memory is too small


def _parts(length: int, most: int) -> int:
    return -(-length // most)


def tile_regions(
    settings: Settings, width: int, height: int, count: int, processors: int
) -> Tiling:
    """For `count` regions of at most width x height, on a device with that many multiprocessors."""
    if settings.aggregation == "bilateral":
        side = _BILATERAL_TILE
        return Tiling(side, side, _parts(width, side), _parts(height, side), side * side)

    margin, depth = 4 * settings.radius, 2 * settings.radius + 1
    # Narrow tiles keep the ring small, and so more blocks resident; wide ones waste less margin.
    across = _parts(width, _parts(margin + 48, _WARP) * _WARP - margin)
    tile_width = _parts(width, across)
    threads = _parts(tile_width + margin, _WARP) * _WARP
    # A few large regions are cut into short tiles too, until the margin would be most of the work.
    wanted = _parts(processors * _BLOCKS_PER_PROCESSOR, count * across)
    tiles = max(min(wanted, height // max(margin, 16)), _parts(height, _TALLEST_TILE))
    tile_height = _parts(height, tiles)
    down = _parts(height, tile_height)

    sums, ring = 8 * threads, depth * (threads + 4 * tile_width)
    if 4 * (sums + ring) <= _SHARED_BYTES:
        return Tiling(tile_width, tile_height, across, down, threads, 4 * (sums + ring))
    return Tiling(tile_width, tile_height, across, down, threads, 4 * sums, ring * across * down)


def regions_within_watchdog(settings: Settings, width: int, height: int) -> int:
    """How many regions of this size one launch may take."""
    margin = 4 * settings.radius
    if settings.aggregation == "bilateral":
        operations = 12 * (margin + 1) ** 2 * max(width, 16) * max(height, 16)
    else:
        operations = 600 * (width + margin) * (height + margin)
    return max(int(_MOST_OPERATIONS / operations), 1)
