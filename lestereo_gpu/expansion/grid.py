"""Grid structures and their disjoint groups (section 3.3)."""

import itertools

import numpy as np

PERIOD = 4  # cells between two of a group, across and down
# (dx, dy) of a pixel's neighbours, as in kernels/common/basics.h. Entry k ^ 1 is opposite to k.
STEPS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (-1, 1), (1, -1))

Slices = tuple[slice, slice]


def neighbour_slices(dx: int, dy: int, height: int, width: int) -> tuple[Slices, Slices]:
    """The pixels that have a neighbour at (dx, dy), and those neighbours."""

    def along(step: int, size: int) -> slice:
        return slice(max(-step, 0), size - max(step, 0))

    return (along(dy, height), along(dx, width)), (along(-dy, height), along(-dx, width))


def cell_pixels(size: int | str, height: int, width: int) -> int:
    """A cell's side, given in pixels or as a percentage of the image width."""
    if isinstance(size, str):
        size = max(round(float(size[:-1]) / 100 * width), 1)
    return min(size, max(height, width))


def grid_shape(cell: int, height: int, width: int) -> tuple[int, int]:
    """How many cells or blocks of that side cover the image, down and across."""
    return -(-height // cell), -(-width // cell)


def largest_group(cell: int, height: int, width: int, period: int = PERIOD) -> int:
    rows, columns = grid_shape(period * cell, height, width)
    return rows * columns


def disjoint_groups(cell: int, height: int, width: int, period: int = PERIOD) -> list[np.ndarray]:
    """The corners of each group's cells, in the paper's order. A group's regions never touch."""
    x, y = grid_lines(cell, width), grid_lines(cell, height)
    offsets = itertools.product(range(min(period, len(y))), range(min(period, len(x))))
    return [corners_at(x[across::period], y[down::period]) for down, across in offsets]


def corners_at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each pair of a column and a row, as an N x 2 array in the order of the rows."""
    corners = np.empty((len(y), len(x), 2), np.int32)
    corners[..., 0], corners[..., 1] = x, y[:, None]
    return corners.reshape(-1, 2)


def grid_lines(cell: int, length: int) -> np.ndarray:
    return np.arange(0, length, cell, dtype=np.int32)
