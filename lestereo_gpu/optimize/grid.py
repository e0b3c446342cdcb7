"""Grid structures, their disjoint groups (section 3.3), and orders in which to visit them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_PERIOD = 4  # cells between two of a group, across and down
_MOST_PIXELS_IN_RUNS = 400_000  # for a worker in one round, so that progress keeps showing


class Round(NamedTuple):
    """Cells that workers may take side by side, but for `runs` runs at the start of the list. Each
    of those goes to one worker, in order."""

    corners: np.ndarray  # int32, cells x (x, y)
    runs: int = 0
    run_length: int = 1


def cell_pixels(size: int | str, height: int, width: int) -> int:
    """A cell's side, given in pixels or as a percentage of the image width."""
    if isinstance(size, str):
        size = max(round(float(size[:-1]) / 100 * width), 1)
    return min(size, max(height, width))


def _corners(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.stack([np.tile(x, len(y)), np.repeat(y, len(x))], axis=1)


def _lines(cell: int, length: int) -> np.ndarray:
    return np.arange(0, length, cell, dtype=np.int32)


def disjoint_groups(cell: int, height: int, width: int) -> Iterator[Round]:
    """The paper's order. The expansion regions of a group never touch."""
    x, y = _lines(cell, width), _lines(cell, height)
    for down in range(min(_PERIOD, len(y))):
        for across in range(min(_PERIOD, len(x))):
            yield Round(_corners(x[across::_PERIOD], y[down::_PERIOD]))


def row_by_row(cell: int, height: int, width: int, workers: int) -> Iterator[Round]:
    """An order with the very same result, in which a cell finds most of its data in the cache.

    Four groups in turn share the same rows of cells, and those rows do not touch. So a worker can
    take one row through all four at once, each group a step behind the one before it.
    """
    x, y = _lines(cell, width), _lines(cell, height)
    index = np.arange(len(x))
    staggered = x[np.lexsort((index % _PERIOD, index // _PERIOD + index % _PERIOD))]
    at_once = workers * max(_MOST_PIXELS_IN_RUNS // (_PERIOD * cell * width), 1)
    for down in range(min(_PERIOD, len(y))):
        rows = y[down::_PERIOD]
        # Some rows go cell by cell, to keep all workers busy until the last run has ended.
        split = max(len(rows) - 2 * workers * (workers > 1), 0)
        whole, single = rows[:split], rows[split:]
        while len(whole) > at_once:
            yield Round(_corners(staggered, whole[:at_once]), at_once, len(x))
            whole = whole[at_once:]
        first = [_corners(staggered, whole), _corners(x[::_PERIOD], single)]
        yield Round(np.concatenate(first), len(whole), len(x))
        for across in range(1, min(_PERIOD, len(x)) if len(single) else 0):
            yield Round(_corners(x[across::_PERIOD], single))


def cell_count(cell: int, height: int, width: int) -> int:
    return -(-height // cell) * -(-width // cell)


def largest_group(cell: int, height: int, width: int) -> int:
    return cell_count(_PERIOD * cell, height, width)


def largest_round(cell: int, height: int, width: int) -> int:
    return _PERIOD * largest_group(cell, height, width)
