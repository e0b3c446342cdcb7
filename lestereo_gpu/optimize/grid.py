"""Grid structures and their disjoint groups (section 3.3)."""

import itertools
from collections.abc import Iterator

import numpy as np

PERIOD = 4  # cells between two of a group, across and down


def cell_pixels(size: int | str, height: int, width: int) -> int:
    """A cell's side, given in pixels or as a percentage of the image width."""
    if isinstance(size, str):
        size = max(round(float(size[:-1]) / 100 * width), 1)
    return min(size, max(height, width))


def grid_shape(cell: int, height: int, width: int) -> tuple[int, int]:
    return -(-height // cell), -(-width // cell)


def largest_group(cell: int, height: int, width: int) -> int:
    rows, columns = grid_shape(PERIOD * cell, height, width)
    return rows * columns


def disjoint_groups(
    cell: int, height: int, width: int, chosen: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """The corners of each group, in the paper's order. The regions of a group never touch.
    `chosen` is a mask over the grid."""
    if chosen is None:
        chosen = np.ones(grid_shape(cell, height, width), bool)
    rows, columns = np.divmod(np.flatnonzero(chosen).astype(np.int32), chosen.shape[1])
    groups = (rows % PERIOD * PERIOD + columns % PERIOD).astype(np.uint8)
    corners = cell * np.stack([columns, rows], axis=1).take(groups.argsort(kind="stable"), 0)
    ends = np.bincount(groups).cumsum().tolist()
    return (corners[start:end] for start, end in itertools.pairwise([0, *ends]) if end > start)


def corners_at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    corners = np.empty((len(y), len(x), 2), np.int32)
    corners[..., 0], corners[..., 1] = x, y[:, None]
    return corners.reshape(-1, 2)


def grid_lines(cell: int, length: int) -> np.ndarray:
    return np.arange(0, length, cell, dtype=np.int32)
