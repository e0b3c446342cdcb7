"""Whether matching points lie in the same row, and the smooth offset that brings them there."""

from typing import NamedTuple

import numpy as np

from lestereo_gpu.cameras.rectification import RowOffset, quadratic_terms
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.stages.sparse_matches import (
    SparseMatches,
    match_corners,
    match_features,
    match_rows,
    percentiles,
)
from lestereo_gpu.stages.types import Image

_ENOUGH_CORNERS = 80  # to conclude anything from their not matching
_MIN_MATCHES = 20  # to fit an offset to
# The quick search along the rows will do if it matches this fraction of its windows, within so
# many rows. Otherwise corners are looked for everywhere.
_MIN_IN_ROW, _MAX_IN_ROW = 0.2, 1.2
_MAX_CORRECTED, _MAX_IGNORED = 6.0, 1.5  # rows of offset, in the thumbnail
# A step forward looks like a zoom of so many rows that only the further matches follow.
_MAX_ZOOM, _MIN_FOLLOWING = 2.0, 0.65


class Rows(NamedTuple):
    """Sizes count the thumbnail's pixels."""

    gradients: Pair[Array]  # uint8, h x w: both views' `row_gradients`
    disparities: np.ndarray  # of the matches that follow the offset
    offset: RowOffset | None
    largest: float  # of the offset, at those matches
    problem: str | None  # why the pair is not rectified


def check_rows(device: Device, images: Pair[Image], align: bool) -> Rows:
    """With `align`, an offset of a few rows is no problem, since it will be corrected."""
    greys = images.map(lambda image: image.small_grey)
    gradients = greys.map(lambda grey: device.run("row_gradients", grey.size, grey))

    def judge(matches: SparseMatches) -> Rows:
        offset, fitted = _fit_row_offset(matches)
        follows = abs(matches.dy - fitted) < 1
        sizes = abs(fitted[follows])
        problem = _misalignment(matches, sizes, align)
        zoom = offset.coefficients[2] * matches.shape[0] if offset else 0
        if not problem and abs(zoom) > _MAX_ZOOM and follows.mean() < _MIN_FOLLOWING:
            problem = "matching points spread from the middle, each by its own amount"
        return Rows(gradients, matches.disparity[follows], offset, sizes.max(initial=0), problem)

    rows = judge(quick := match_rows(device, greys, gradients))
    is_enough = len(quick.left) >= max(_MIN_IN_ROW * quick.corners, _ENOUGH_CORNERS)
    if not (rows.offset and is_enough and rows.largest < _MAX_IN_ROW):
        rows = judge(match_corners(images))
    if rows.problem:  # corners fail on a steep chessboard, so the better features get a say
        second = judge(features := match_features(images))
        if second.offset and not second.problem and features.corners >= _ENOUGH_CORNERS:
            return second
    return rows


def _misalignment(matches: SparseMatches, offsets: np.ndarray, align: bool) -> str | None:
    """`offsets` are the fitted vertical offsets of the matches that follow the fit."""
    if matches.corners < _ENOUGH_CORNERS:
        return None
    # A chessboard in view adds many false matches. Chance never puts as many as this in one row.
    fraction = 1 / 3 if len(offsets) >= 0.05 * matches.corners else 1 / 2
    if len(offsets) < max(fraction * len(matches.left), 0.015 * matches.corners):
        return f"only {len(offsets)} of {matches.corners} corners have a match in their own row"
    if (worst := percentiles(offsets, 95)[0]) > (_MAX_CORRECTED if align else _MAX_IGNORED):
        return f"matching points lie {worst / matches.shape[0]:.1%} of the height apart vertically"
    return None


def _fit_row_offset(matches: SparseMatches) -> tuple[RowOffset | None, np.ndarray]:
    """A robust fit and its value at each match; None and zeros where too few matches agree."""
    if len(matches.left) < _MIN_MATCHES:
        return None, 0 * matches.dy
    design = np.stack(quadratic_terms(*matches.places, *matches.shape), axis=1)
    dy = matches.dy.astype(np.float64)
    # Damping keeps the fit flat where the matches cover only a part of the image.
    damping = np.diag([1e-6, 0.02, 0.02, 0.2, 0.2, 0.2])
    residual = dy - percentiles(dy, 50)[0]
    for scale in (2, 1, 0.5, 0.25, 0.15, 0.15, 0.15):
        weighted = design.T / (1 + (residual / scale) ** 2) ** 2
        coefficients = np.linalg.solve(weighted @ design + damping, weighted @ dy)
        residual = dy - design @ coefficients
    if np.count_nonzero(abs(residual) < 0.5) < _MIN_MATCHES:
        return None, 0 * dy
    return RowOffset((coefficients / matches.shape[0]).tolist()), dy - residual
