"""The order in which the CPU's workers visit a grid's cells."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lestereo_gpu.expansion.grid import PERIOD, corners_at, grid_lines


class Order(NamedTuple):
    """Cells, as tasks for the workers: `runs` runs of `run_length` cells, then single ones."""

    corners: np.ndarray  # int32, cells x (x, y)
    places: np.ndarray  # for each cell of the grid, row by row: its place among those, from 1
    runs: int
    run_length: int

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


@functools.lru_cache(32)
def row_by_row(cell: int, height: int, width: int, workers: int) -> Order:
    """An order with the paper's result, in which a cell finds most of its data in the cache.

    Four groups in turn share the same rows of cells, and those rows do not touch. So a worker can
    take one row through all four at once, each group a step behind the one before it.
    """
    x, y = grid_lines(cell, width), grid_lines(cell, height)
    index = np.arange(len(x))
    staggered = x[np.lexsort((index % PERIOD, index // PERIOD + index % PERIOD))]
    rows = np.concatenate([y[down::PERIOD] for down in range(PERIOD)])
    # The last rows go cell by cell, to keep all workers busy until the last run has ended. So do
    # all rows, where a group has too few to go round.
    runs = len(y) - (workers - 1) if len(y) > PERIOD * (workers - 1) else 0
    singles = corners_at(x, rows[runs:])
    groups = singles // cell % PERIOD
    singles = singles[np.lexsort((singles[:, 0], groups[:, 0], groups[:, 1]))]
    corners = np.concatenate([corners_at(staggered, rows[:runs]), singles])
    places = np.empty(len(corners), np.int32)
    places[corners // cell @ [1, len(x)]] = np.arange(1, len(corners) + 1)
    return Order(corners, places, runs, len(x))
