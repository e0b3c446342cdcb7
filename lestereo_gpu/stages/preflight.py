"""A quick look at a pair before the long work: alignment, range, and what looks wrong."""

from typing import NamedTuple

import numpy as np

from lestereo_gpu.cameras.rectification import RowOffset, quadratic_terms
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.device.base import Device
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.images import align_rows
from lestereo_gpu.stages.patterns import find_periods
from lestereo_gpu.stages.ranges import RangeFinder
from lestereo_gpu.stages.rectify import Rectified, misfit_warning
from lestereo_gpu.stages.sparse_matches import (
    SparseMatches,
    match_corners,
    match_rows,
    percentiles,
)
from lestereo_gpu.stages.types import Image, StereoPair

_ENOUGH_CORNERS = 80  # to conclude anything from their not matching
_MIN_MATCHES = 20  # to fit an offset to
# The quick search along the rows will do if it matches this fraction of its windows, within so
# many rows. Otherwise corners are looked for everywhere.
_MIN_IN_ROW, _MAX_IN_ROW = 0.2, 1.2
_MAX_CORRECTED, _MAX_IGNORED = 6.0, 1.5  # rows of offset, in the thumbnail
_MIN_CORRECTED = 0.03  # below this, resampling would blur more than it mends


class Preflight(NamedTuple):
    pair: StereoPair  # with its rows aligned
    faults: list[StereoWarning]  # what is wrong with the pair, or with the range given for it


def preflight(
    device: Device, rectified: Rectified, settings: Settings, journal: Journal
) -> Preflight:
    """`settings` hold the range's stated ends."""
    images, geometry = rectified
    greys = images.map(lambda image: image.small_grey)
    gradients = greys.map(lambda grey: device.run("row_gradients", grey.size, grey))
    matches = match_rows(device, greys, gradients)
    offset, fitted = _fit_row_offset(matches)
    is_enough = len(fitted) >= max(_MIN_IN_ROW * matches.corners, _ENOUGH_CORNERS)
    if not (offset and is_enough and abs(fitted).max() < _MAX_IN_ROW):
        matches = match_corners(images)
        offset, fitted = _fit_row_offset(matches)
    follows, scale = abs(matches.dy - fitted) < 1, images.left.shape[1] / matches.shape[1]

    fault, notes = geometry.misfit, []
    if not fault and (problem := _misalignment(matches, abs(fitted[follows]), settings.align)):
        advice = StereoWarning("not-rectified", f"{problem}: {geometry.remedy}")
        fault = misfit_warning(geometry.warp.source, problem) if geometry.warp else advice
    worst = abs(fitted[follows]).max(initial=0)
    if offset and settings.align and not fault and worst > _MIN_CORRECTED:
        images = Pair(images.left, align_rows(device, images.right, offset))
        small = images.right.small_grey
        gradients = Pair(gradients.left, device.run("row_gradients", small.size, small))
        notes.append(f"corrected a vertical misalignment of up to {worst * scale:.2f} px")

    periods, corners = find_periods(device, gradients), matches.disparity[follows] * scale
    finder = RangeFinder(device, images, periods, corners, geometry.camera, settings)
    faults = list(filter(None, (_same_image(images, settings), fault or finder.find_fault())))
    journal.tell(*geometry.notes, *faults, *notes)
    return Preflight(StereoPair(images, geometry.camera, finder.decide(journal), periods), faults)


def _same_image(images: Pair[Image], settings: Settings) -> StereoWarning | None:
    """Warns of identical views, except with a user's volume, where they may be placeholders."""
    left, right = images.map(lambda image: image.thumbnail.grey)
    is_same = settings.cost != "volume" and all(map(np.array_equal, left, right))
    return StereoWarning("little-matched", "the two views are the same image") if is_same else None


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
