"""A quick look at a pair before the long work: alignment, range, and what looks wrong."""

from typing import NamedTuple

import numpy as np

from lestereo_gpu.cameras.rectification import RowOffset, quadratic_terms
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.runtime.machine import worker_count
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.corners import Matches, match_corners, percentiles
from lestereo_gpu.stages.ranges import Sighting, decide_range, range_warnings
from lestereo_gpu.stages.rectify import Rectified, misfit

SURVEY_WARNINGS = {"not-rectified", "views-swapped", "range-too-small", "range-clipped"}

_ENOUGH_CORNERS = 80  # to conclude anything from their not matching
_FEWEST_MATCHES = 20  # to fit an offset to
_MOST_CORRECTED, _MOST_IGNORED = 6.0, 1.5  # rows of offset, in the reduced image
_LEAST_CORRECTED = 0.03  # below this, resampling would blur more than it mends


class Survey(NamedTuple):
    photos: Pair[Photo]  # with their rows aligned
    span: Range
    offset: RowOffset | None  # that aligned them


def survey(pair: Rectified, settings: Settings, backend: Backend, journal: Journal) -> Survey:
    """`settings` hold the range's stated ends."""
    photos, matches = pair.photos, match_corners(pair.photos, worker_count(settings))
    offset, scale = _fit_row_offset(matches), photos.left.shape[1] / matches.shape[1]
    drop = offset.rows(*matches.places, *matches.shape) if offset else np.zeros(len(matches.left))
    level = abs(matches.drop - drop) < 1
    seen = Sighting(matches.disparity[level] * scale, pair.camera)

    problem, applied = _misalignment(matches, abs(drop[level]), settings.align), None
    if {warning.code for warning in journal.warnings} & {"not-rectified", "views-swapped"}:
        pass  # rectifying has found the cause already
    elif problem and pair.warp:
        journal.tell(misfit(pair.warp.source, problem))
    elif problem:
        journal.tell(StereoWarning("not-rectified", f"{problem}: {pair.remedy}"))
    else:
        journal.tell(*range_warnings(photos, seen, settings, backend))
        if settings.align and offset and (worst := abs(drop[level]).max()) > _LEAST_CORRECTED:
            photos, applied = Pair(photos.left, backend.align(photos.right, offset)), offset
            journal.tell(f"corrected a vertical misalignment of up to {worst * scale:.2f} px")
    return Survey(photos, decide_range(settings, photos, seen, backend, journal), applied)


def _misalignment(matches: Matches, drops: np.ndarray, align: bool) -> str | None:
    """`drops` are the fitted offsets of the matches that follow the fit."""
    if matches.corners < _ENOUGH_CORNERS:
        return None
    # A chessboard in view adds many false matches. Chance never puts as many as this in one row.
    share = 1 / 3 if len(drops) >= 0.05 * matches.corners else 1 / 2
    if len(drops) < max(share * len(matches.left), 0.015 * matches.corners):
        return f"only {len(drops)} of {matches.corners} corners have a match in their own row"
    if (worst := percentiles(drops, 95)[0]) > (_MOST_CORRECTED if align else _MOST_IGNORED):
        return f"matching points lie {worst / matches.shape[0]:.1%} of the height apart vertically"
    return None


def _fit_row_offset(matches: Matches) -> RowOffset | None:
    """A robust fit, or None where there are too few matches to trust one."""
    if len(matches.left) < _FEWEST_MATCHES:
        return None
    design = np.stack(quadratic_terms(*matches.places, *matches.shape), axis=1)
    drop = matches.drop.astype(np.float64)
    # Damping keeps the fit level where the matches cover only a part of the image.
    damping = np.diag([1e-6, 0.02, 0.02, 0.2, 0.2, 0.2])
    residual = drop - percentiles(drop, 50)[0]
    for scale in (2, 1, 0.5, 0.25, 0.15, 0.15, 0.15):
        weighted = design.T / (1 + (residual / scale) ** 2) ** 2
        coefficients = np.linalg.solve(weighted @ design + damping, weighted @ drop)
        residual = drop - design @ coefficients
    if np.count_nonzero(abs(residual) < 0.5) < _FEWEST_MATCHES:
        return None
    return RowOffset((coefficients / matches.shape[0]).tolist())
