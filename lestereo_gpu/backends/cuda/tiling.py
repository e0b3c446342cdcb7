"""How each kernel's work on one region is shared among blocks, and what memory they need.

It depends on the region and the card alone, so that a batch's size never changes a result.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from lestereo_gpu.settings import Settings

USUAL_SHARED_BYTES = 48 << 10  # what every device gives a block without being asked

_WARP = 32
_BILATERAL_TILE, _BILATERAL_BYTES = 16, 56 * 28 * 16  # as in kernels/bilateral_filter.cu
_SPILLED_TILE = 96  # keeps the running sums short enough for single precision
_SWEPT_TILE = 36
_ACCEPTED_TILE = 48
_LIST_ENTRIES = 3072  # of a cut's agenda, in shared memory; at least two for each thread
_NODES_A_THREAD = 32  # the most for the quicker search
_FILTERED_A_THREAD, _BUILT_A_THREAD = 6, 6
_MOST_COPIED_BYTES = 24 << 10  # a larger graph in shared memory would keep other blocks out

# Operations in one launch. A display driver resets the device after two seconds; at the 0.1 TFLOPS
# that the slowest supported cards should sustain, this takes a tenth of that.
_MOST_OPERATIONS = 2e10
_OPERATIONS_A_NODE = 2500  # of a cut
# A cut counts its work in visits by one thread, which take a microsecond or two.
_WORK_A_LAUNCH = 1 << 17
_LEAST_BOUND, _BOUND_A_NODE = 1 << 15, 4


class Size(NamedTuple):
    width: int
    height: int


class Blocks(NamedTuple):
    """Those of one region."""

    threads: int
    shared_bytes: int = 0
    across: int = 1
    down: int = 1
    tile: Size = Size(0, 0)
    scratch_words: int = 0  # of global memory


PROPOSING = Blocks(_WARP, 16 * 16 * 12)  # the points of kernels/device/points.cuh


class Shared(IntEnum):
    """What a cut keeps in shared memory."""

    NOTHING = 0
    MARKS = 1
    GRAPH = 2


class Cutting(NamedTuple):
    blocks: Blocks
    nodes: int  # padding included
    spare: int  # marks at either end, which may be read
    shared: Shared
    head: int  # of the agenda's lists
    limits: tuple[int, ...]  # of the work, for each launch; the last is the cut's bound


def _parts(length: int, most: int) -> int:
    return -(-length // most)


def _even(length: int, most: int) -> int:
    """The size of equal parts, none over `most`."""
    return _parts(length, _parts(length, most))


def _threads(points: int, each: int, most: int) -> int:
    return min(_parts(points, each * _WARP) * _WARP, most)


def _tiled(region: Size, tile: Size, threads: int, shared_bytes: int = 0) -> Blocks:
    across, down = map(_parts, region, tile)
    return Blocks(threads, shared_bytes, across, down, tile)


def filtering(settings: Settings, region: Size, most_shared_bytes: int) -> Blocks:
    if settings.aggregation == "bilateral":
        tile = Size(_BILATERAL_TILE, _BILATERAL_TILE)
        return _tiled(region, tile, math.prod(tile), _BILATERAL_BYTES)

    margin = 4 * settings.radius
    # The usual amount lets two blocks share a multiprocessor, but a tile must be worth its margin.
    for room, least in ((USUAL_SHARED_BYTES, margin), (most_shared_bytes, margin // 2)):
        side = math.isqrt(room // 16) - 1 - margin
        if side >= max(min(least, max(region)), 1):
            width = _even(region.width, side)
            stride = (width + margin) | 1
            tile = Size(width, _even(region.height, min(room // 16 // stride - margin, 2 * side)))
            area = stride * (tile.height + margin)
            return _tiled(region, tile, _threads(area, _FILTERED_A_THREAD, 384), 16 * area)
    tile = Size(*(_even(length, _SPILLED_TILE) for length in region))
    area = ((tile.width + margin) | 1) * (tile.height + margin)
    blocks = _tiled(region, tile, _threads(area, _FILTERED_A_THREAD, 384))
    return blocks._replace(scratch_words=4 * area * blocks.across * blocks.down)


def building(region: Size) -> Blocks:
    tile = Size(*(_even(length, _SWEPT_TILE) for length in region))
    return _tiled(
        region, tile, _threads(math.prod(tile), _BUILT_A_THREAD, 384), 20 * (tile[0] | 1) * tile[1]
    )


def accepting(region: Size) -> Blocks:
    tile = Size(*(_even(length, _ACCEPTED_TILE) for length in region))
    return _tiled(region, tile, _threads(math.prod(tile), 4, 256))


def node_stride(width: int, neighbours: int) -> int:
    """As in kernels/device/graph.cuh."""
    return width | 1 if neighbours == 4 else (width + 1) // 4 * 4 + 2


def cutting(region: Size, neighbours: int, most_shared_bytes: int) -> Cutting:
    stride = node_stride(region.width, neighbours)
    nodes, spare = stride * region.height, stride + 1
    bound = _LEAST_BOUND + _BOUND_A_NODE * nodes
    limits = (*range(_WORK_A_LAUNCH, bound, _WORK_A_LAUNCH), bound)

    threads = _threads(nodes, _NODES_A_THREAD, 768)
    head = min(threads, _LIST_ENTRIES // neighbours)
    words = {Shared.NOTHING: neighbours * (1 + head)}
    words[Shared.MARKS] = words[Shared.NOTHING] + nodes + 2 * spare
    words[Shared.GRAPH] = words[Shared.MARKS] + (neighbours + 1) * nodes
    shared = Shared.MARKS if 4 * words[Shared.MARKS] <= most_shared_bytes else Shared.NOTHING
    # A copy would not last from one launch to the next.
    if 4 * words[Shared.GRAPH] <= min(_MOST_COPIED_BYTES, most_shared_bytes) and len(limits) == 1:
        shared = Shared.GRAPH
    blocks = Blocks(threads, 4 * words[shared], scratch_words=neighbours * nodes)
    return Cutting(blocks, nodes, spare, shared, head, limits)


def regions_within_watchdog(settings: Settings, filters: Blocks, nodes: int = 0) -> int:
    """How many regions one launch may take, of the filter and of a cut with that many nodes."""
    margin, (width, height) = 4 * settings.radius, filters.tile
    if settings.aggregation == "bilateral":
        a_tile = 12 * (margin + 1) ** 2 * width * height
    else:
        a_tile = 600 * (width + margin) * (height + margin)
    operations = max(a_tile * filters.across * filters.down, _OPERATIONS_A_NODE * nodes)
    return max(int(_MOST_OPERATIONS / operations), 1)
