"""Grid structures and their disjoint groups (section 3.3)."""

from collections.abc import Iterator

import numpy as np

GROUPS = 16


def cell_pixels(size: int | str, height: int, width: int) -> int:
    """A cell's side, given in pixels or as a percentage of the image width."""
    if isinstance(size, str):
        size = max(round(float(size[:-1]) / 100 * width), 1)
    return min(size, max(height, width))


def disjoint_groups(cell: int, height: int, width: int) -> Iterator[np.ndarray]:
    """The (x, y) corners of each group's cells. Their expansion regions never touch."""
    for group in range(GROUPS):
        x = np.arange(group % 4 * cell, width, 4 * cell, dtype=np.int32)
        y = np.arange(group // 4 * cell, height, 4 * cell, dtype=np.int32)
        yield np.stack([np.tile(x, len(y)), np.repeat(y, len(x))], axis=1)


def largest_group(cell: int, height: int, width: int) -> int:
    return -(-height // (4 * cell)) * -(-width // (4 * cell))
