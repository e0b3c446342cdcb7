"""The left-right consistency check."""

import numpy as np

from lestereo_gpu.model.planes import disparities


def _matches(disparity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest column in the other image, and whether the match is in view."""
    width = disparity.shape[1]
    match = np.rint(np.arange(width, dtype=np.float32) - disparity).astype(np.int32)
    return match.clip(0, width - 1), (match >= 0) & (match < width)


def matches_in(disparity: np.ndarray, area: np.ndarray | None = None) -> np.ndarray:
    """Which pixels have their match in view, and in a mask over the other image."""
    column, in_view = _matches(disparity)
    return in_view if area is None else in_view & np.take_along_axis(area, column, axis=1)


def disagreement(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """How far each pixel's match is from pointing back at it, in pixels; inf out of view.

    Both maps count in their own direction, so those of a true match add up to zero.
    """
    column, in_view = _matches(own)
    gap = abs(own + np.take_along_axis(other, column, axis=1))
    return np.where(in_view, gap, np.float32(np.inf))


def averaged(planes: np.ndarray, other: np.ndarray, most: float) -> np.ndarray:
    """Each plane moved half way to the other view, where that is at most so far off. The views'
    small errors are largely independent."""
    own, x = disparities(planes), np.arange(planes.shape[1], dtype=np.float32)
    column, in_view = _matches(own)
    at_column = own + planes[..., 0] * (column.astype(np.float32) - x + own)
    gap = at_column + np.take_along_axis(other, column, axis=1)
    moved = planes.copy()
    moved[..., 2] -= gap / 2 * (in_view & (abs(gap) <= most))
    return moved
