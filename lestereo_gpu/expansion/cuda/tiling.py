"""How each kernel's work on one region is shared among blocks, and what memory they need.

It depends on the region and the GPU alone, so that a batch's size never changes a result.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from lestereo_gpu.device.structs import USUAL_SHARED_BYTES, LaunchShape, record
from lestereo_gpu.expansion.grid import largest_group
from lestereo_gpu.expansion.schedule import Rule, Visit
from lestereo_gpu.settings import Level, Settings

WARP = 32
_BILATERAL_TILE, _BILATERAL_BYTES = 16, 56 * 28 * 16  # as in kernels/bilateral_filter.cu
_SPILLED_TILE = 96  # keeps the running sums short enough for single precision
_POOLED_SAMPLES = 4096  # raw costs for one thread block, unless one row of the region has more
_SWEPT_TILE = 36
_ACCEPTED_TILE = 48
_LIST_ENTRIES = 3072  # of a cut's work queue, in shared memory; at least two for each thread
_NODES_A_THREAD = 32  # the most for the quicker search
_FILTERED_A_THREAD, _BUILT_A_THREAD = 6, 6
_MAX_COPIED_BYTES = 24 << 10  # a larger graph in shared memory would keep other blocks out

# Operations in one launch. A display driver resets the device after two seconds; at the 0.1 TFLOPS
# that the slowest supported cards should sustain, this takes a tenth of that.
_MAX_OPERATIONS = 2e10
_MAX_OPERATIONS_A_BLOCK = 2e9  # since one multiprocessor does them
_OPERATIONS_A_SAMPLE, _OPERATIONS_A_NODE = 100, 2500  # of a raw cost, and of a cut
# A cut counts its work in visits by one thread, which take a microsecond or two.
_WORK_A_LAUNCH = 1 << 17
_MIN_BOUND, _BOUND_A_NODE = 1 << 15, 4
# The searches of a cut in shared memory. Real cuts end long before the first bound. The second is
# for small regions at a pyramid's last level, where a launch would wait for a few slow cuts that
# gain next to nothing.
_MAX_ROUNDS, _LAST_LEVEL_ROUNDS, _SMALL_REGION = 256, 2, 15
_FUSED_THREADS = 16_000  # for one view, which with the other fill a card of the middle class
_MAX_CELLS_AHEAD = 16  # in a group; more keep such a card busy, so pooling ahead gains nothing
_CONTEXT_BYTES = 256  # as in kernels/device/block.cuh
_MAX_POOLING_THREADS = 512  # more delay the barriers of a cut by more than they save


class Size(NamedTuple):
    width: int
    height: int


class Tiling(NamedTuple):
    """The thread blocks of one region, each of which takes a tile of it."""

    shape: LaunchShape
    tile: Size = Size(0, 0)
    scratch_words: int = 0  # of global memory


class Shared(IntEnum):
    """What a cut keeps in shared memory."""

    NOTHING = 0
    MARKS = 1
    GRAPH = 2


class Cutting(NamedTuple):
    tiling: Tiling
    nodes: int  # padding included
    spare: int  # marks at either end, which may be read
    shared: Shared
    head: int  # of the work queue's lists
    limits: tuple[int, ...]  # of the work, for each launch; the last is the cut's bound


def _parts(length: int, limit: int) -> int:
    return -(-length // limit)


def _even(length: int, limit: int) -> int:
    """The size of equal parts, none over `limit`."""
    return _parts(length, _parts(length, limit))


def _threads(points: int, each: int, limit: int) -> int:
    return min(_parts(points, each * WARP) * WARP, limit)


def _make_tiling(region: Size, tile: Size, threads: int, shared_bytes: int = 0) -> Tiling:
    across, down = map(_parts, region, tile)
    return Tiling(LaunchShape(threads, shared_bytes, across, down), tile)


def pack_cells(visit: Visit, shape: tuple[int, int]) -> np.ndarray:
    """The struct `Cells` of kernels/device/cell.cuh, for a level of that shape."""
    columns = _parts(shape[1], visit.period * visit.cell)
    return record("Cells", visit.cell, visit.period, columns, visit.rule)


def cell_batches(visit: Visit, shape: tuple[int, int], size: int) -> list[tuple[int, int, int]]:
    """Each disjoint group in batches of up to `size` cells, as (count, group, first cell)."""
    (rows, columns), period = (_parts(side, visit.cell) for side in shape), visit.period
    return [
        (min(size, cells - first), down * period + across, first)
        for down in range(min(period, rows))
        for across in range(min(period, columns))
        for cells in [_parts(rows - down, period) * _parts(columns, period)]
        for first in range(0, cells, size)
    ]


def unary_kernel(level: Level, settings: Settings) -> str:
    return f"{settings.aggregation}_filter" if level.radius else "pooled_costs"


def unary_tiling(level: Level, settings: Settings, region: Size, max_shared_bytes: int) -> Tiling:
    if not level.radius:
        rows = max(_POOLED_SAMPLES * level.row_step // (region.width * level.block**2), 1)
        tile = Size(region.width, _even(region.height, rows))
        return _make_tiling(region, tile, _threads(math.prod(tile) * level.block, 2, 256))
    if settings.aggregation == "bilateral":
        tile = Size(_BILATERAL_TILE, _BILATERAL_TILE)
        return _make_tiling(region, tile, math.prod(tile), _BILATERAL_BYTES)

    margin = 4 * level.radius
    # The usual amount lets two blocks share a multiprocessor, but a tile must be worth its margin.
    for room, min_side in ((USUAL_SHARED_BYTES, margin), (max_shared_bytes, margin // 2)):
        side = math.isqrt(room // 16) - 1 - margin
        if side >= max(min(min_side, max(region)), 1):
            width = _even(region.width, side)
            stride = (width + margin) | 1
            tile = Size(width, _even(region.height, min(room // 16 // stride - margin, 2 * side)))
            area = stride * (tile.height + margin)
            return _make_tiling(region, tile, _threads(area, _FILTERED_A_THREAD, 384), 16 * area)
    tile = Size(*(_even(length, _SPILLED_TILE) for length in region))
    area = ((tile.width + margin) | 1) * (tile.height + margin)
    blocks = _make_tiling(region, tile, _threads(area, _FILTERED_A_THREAD, 384))
    return blocks._replace(scratch_words=4 * area * blocks.shape.grid_y * blocks.shape.grid_z)


def graph_tiling(region: Size) -> Tiling:
    tile = Size(*(_even(length, _SWEPT_TILE) for length in region))
    return _make_tiling(
        region, tile, _threads(math.prod(tile), _BUILT_A_THREAD, 384), 20 * (tile[0] | 1) * tile[1]
    )


def accept_tiling(region: Size) -> Tiling:
    tile = Size(*(_even(length, _ACCEPTED_TILE) for length in region))
    return _make_tiling(region, tile, _threads(math.prod(tile), 4, 256))


def node_stride(width: int, neighbours: int) -> int:
    """The padded length of a graph's rows, as in kernels/device/graph.cuh."""
    return width | 1 if neighbours == 4 else (width + 1) // 4 * 4 + 2


def plan_cut(region: Size, neighbours: int, max_shared_bytes: int) -> Cutting:
    stride = node_stride(region.width, neighbours)
    nodes, spare = stride * region.height, stride + 1
    bound = _MIN_BOUND + _BOUND_A_NODE * nodes
    limits = (*range(_WORK_A_LAUNCH, bound, _WORK_A_LAUNCH), bound)

    threads = _threads(nodes, _NODES_A_THREAD, 768)
    head = min(threads, _LIST_ENTRIES // neighbours)
    words = {Shared.NOTHING: neighbours * (1 + head)}
    words[Shared.MARKS] = words[Shared.NOTHING] + nodes + 2 * spare
    words[Shared.GRAPH] = words[Shared.MARKS] + (neighbours + 1) * nodes
    shared = Shared.MARKS if 4 * words[Shared.MARKS] <= max_shared_bytes else Shared.NOTHING
    # A copy would not last from one launch to the next.
    if 4 * words[Shared.GRAPH] <= min(_MAX_COPIED_BYTES, max_shared_bytes) and len(limits) == 1:
        shared = Shared.GRAPH
    blocks = Tiling(LaunchShape(threads, 4 * words[shared]), scratch_words=neighbours * nodes)
    return Cutting(blocks, nodes, spare, shared, head, limits)


def _points_bytes(cell: int) -> int:
    """The shared memory in which a proposer lists the disparities of a cell with that side."""
    return _CONTEXT_BYTES + 12 * min(cell, 16) ** 2


PROPOSING = LaunchShape(WARP, _points_bytes(16))


class FusedPlan(NamedTuple):
    """How `expand_cells` takes a visit."""

    threads: int
    shared_bytes: int
    rounds: int  # the bound on a cut's searches
    max_cells: int  # of one view in a launch
    pools_ahead: bool  # the planes that are fitted to a map, in one launch for all groups


def plan_fused(
    level: Level, settings: Settings, visit: Visit, shape: tuple[int, int], max_shared_bytes: int
) -> FusedPlan | None:
    """None where one thread block cannot make all of a cell's moves."""
    width, height = visit.region_size(*shape)
    stride, samples = node_stride(width, 4), width * height * level.block**2 // level.row_step
    nodes, cells = stride * height, largest_group(visit.cell, *shape, visit.period)
    operations = len(visit.steps) * (_OPERATIONS_A_SAMPLE * samples + _OPERATIONS_A_NODE * nodes)
    # A launch of few cells is as slow as one of them, so each gets more threads.
    wanted = min(_FUSED_THREADS // cells, samples // 8, _MAX_POOLING_THREADS)
    threads = _threads(max(wanted, _parts(nodes, 2), 1), 1, 1024)
    shared_bytes = max(
        _CONTEXT_BYTES + 4 * (5 * (nodes + 1) + 2 * stride), _points_bytes(visit.cell)
    )
    fits = shared_bytes <= max_shared_bytes and operations <= _MAX_OPERATIONS_A_BLOCK
    if level.radius or settings.neighbors != 4 or nodes > 2 * threads or not fits:
        return None
    max_cells = max(int(_MAX_OPERATIONS / (2 * operations)), 1)
    is_last = len(settings.levels) > 1 and level == settings.levels[-1]
    rounds = _LAST_LEVEL_ROUNDS if is_last and visit.region <= _SMALL_REGION else _MAX_ROUNDS
    is_sparse = cells <= _MAX_CELLS_AHEAD and cells * visit.period**2 <= max_cells
    pools_ahead = (
        is_sparse and visit.rule != Rule.ASSIGN and any(step.fits_a_map for step in visit.steps)
    )
    return FusedPlan(threads, shared_bytes, rounds, max_cells, pools_ahead)


def regions_within_watchdog(level: Level, settings: Settings, unary: Tiling, nodes: int = 0) -> int:
    """How many regions one launch may take, of the unary costs and of a cut with so many nodes."""
    margin, (width, height) = 4 * level.radius, unary.tile
    a_tile = {
        "pooled_costs": _OPERATIONS_A_SAMPLE * width * height * level.block**2 // level.row_step,
        "guided_filter": 600 * (width + margin) * (height + margin),
        "bilateral_filter": 12 * (margin + 1) ** 2 * width * height,
    }[unary_kernel(level, settings)]
    operations = max(a_tile * unary.shape.grid_y * unary.shape.grid_z, _OPERATIONS_A_NODE * nodes)
    return max(int(_MAX_OPERATIONS / operations), 1)
