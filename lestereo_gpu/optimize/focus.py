"""Spends a sequence's moves where the scene has changed."""

import cv2
import numpy as np

from lestereo_gpu.model.view import Due
from lestereo_gpu.optimize.grid import grid_lines
from lestereo_gpu.optimize.schedule import Iteration, Rule, Visit

_LEAST_DOUBT = 0.25  # of a cell, to be worth its moves
_LEAST_STARTED = 0.1


def focused(iterations: list[Iteration], due: Due, shape: tuple[int, int]) -> list[Iteration]:
    """Cells with anything stale start afresh. Those, and doubtful ones, get moves."""
    first = iterations[0].visits[0].cell
    started = _shares(due.stale, first, shape, shape) > 0
    covered = tuple(first * count for count in started.shape)

    def chosen(visit: Visit) -> np.ndarray:
        if visit.rule == Rule.ASSIGN:
            return started
        afresh = _shares(started, visit.cell, covered, shape) > _LEAST_STARTED
        return afresh | (_shares(due.doubtful, visit.cell, shape, shape) > _LEAST_DOUBT)

    return [
        Iteration(kind, tuple(visit._replace(chosen=chosen(visit)) for visit in visits))
        for kind, visits in iterations
    ]


def _shares(
    mask: np.ndarray, cell: int, covered: tuple[int, ...], shape: tuple[int, int]
) -> np.ndarray:
    """For each cell of an image, the mean of the mask's entries that it touches. The mask spans
    `covered` pixels."""
    lines = [grid_lines(cell, length).astype(int) for length in shape]
    sides = list(zip(lines, shape, mask.shape, covered, strict=True))
    top, left = (at * count // extent for at, _, count, extent in sides)
    bottom, right = (
        -(-np.minimum(at + cell, end) * count // extent) for at, end, count, extent in sides
    )
    sums = cv2.integral(mask.view(np.uint8))
    bands = sums.take(bottom, 0) - sums.take(top, 0)
    return (bands.take(right, 1) - bands.take(left, 1)) / np.outer(bottom - top, right - left)
