"""Grid structures, their disjoint groups (section 3.3), and orders in which to visit them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_PERIOD = 4  # cells between two of a group, across and down


class Order(NamedTuple):
    """Cells, as tasks for the workers: `runs` runs of `run_length` cells, then single ones."""

    corners: np.ndarray  # int32, cells x (x, y)
    runs: int = 0
    run_length: int = 1

    def portions(self, cells: float, workers: int) -> Iterator[tuple[int, int]]:
        """Gives each worker about that many cells at a time, and at least one task. Yields how
        many tasks and how many cells there are up to the end of each portion."""
        tasks = covered = 0
        while covered < len(self.corners):
            length = self.run_length if tasks < self.runs else 1
            tasks += workers * math.ceil(cells / length)
            in_runs = min(tasks, self.runs) * (self.run_length - 1)
            covered = min(tasks + in_runs, len(self.corners))
            yield covered - in_runs, covered


def cell_pixels(size: int | str, height: int, width: int) -> int:
    """A cell's side, given in pixels or as a percentage of the image width."""
    if isinstance(size, str):
        size = max(round(float(size[:-1]) / 100 * width), 1)
    return min(size, max(height, width))


def grid_shape(cell: int, height: int, width: int) -> tuple[int, int]:
    return -(-height // cell), -(-width // cell)


def largest_group(cell: int, height: int, width: int) -> int:
    rows, columns = grid_shape(_PERIOD * cell, height, width)
    return rows * columns


def disjoint_groups(cell: int, height: int, width: int) -> Iterator[np.ndarray]:
    """The corners of each group, in the paper's order. The regions of a group never touch."""
    x, y = _lines(cell, width), _lines(cell, height)
    for down in range(min(_PERIOD, len(y))):
        for across in range(min(_PERIOD, len(x))):
            yield _corners(x[across::_PERIOD], y[down::_PERIOD])


def row_by_row(cell: int, height: int, width: int, workers: int) -> Order:
    """An order with the very same result, in which a cell finds most of its data in the cache.

    Four groups in turn share the same rows of cells, and those rows do not touch. So a worker can
    take one row through all four at once, each group a step behind the one before it.
    """
    x, y = _lines(cell, width), _lines(cell, height)
    index = np.arange(len(x))
    staggered = x[np.lexsort((index % _PERIOD, index // _PERIOD + index % _PERIOD))]
    rows = np.concatenate([y[down::_PERIOD] for down in range(_PERIOD)])
    # The last rows go cell by cell, to keep all workers busy until the last run has ended. So do
    # all rows, where a group has too few to go round.
    runs = len(y) - (workers - 1) if len(y) > _PERIOD * (workers - 1) else 0
    singles = _corners(x, rows[runs:])
    groups = singles // cell % _PERIOD
    singles = singles[np.lexsort((singles[:, 0], groups[:, 0], groups[:, 1]))]
    return Order(np.concatenate([_corners(staggered, rows[:runs]), singles]), runs, len(x))


def _corners(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    corners = np.empty((len(y), len(x), 2), np.int32)
    corners[..., 0], corners[..., 1] = x, y[:, None]
    return corners.reshape(-1, 2)


def _lines(cell: int, length: int) -> np.ndarray:
    return np.arange(0, length, cell, dtype=np.int32)
