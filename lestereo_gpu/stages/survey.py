"""A quick look at a pair before the long work: alignment, range, and what looks wrong."""

from dataclasses import dataclass

import numpy as np

from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.model.features import grey
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.alignment import RowOffset, fit_row_offset
from lestereo_gpu.stages.corners import Matches, match_images, percentiles
from lestereo_gpu.stages.ranges import find_range

_ENOUGH_CORNERS = 80  # to conclude anything from their not matching
_ENOUGH_MATCHES = 15
_MOST_CORRECTED, _MOST_IGNORED = 6.0, 1.5  # rows of offset, in the reduced image
_LEAST_CORRECTED = 0.03  # below this, resampling would blur more than it mends


@dataclass(frozen=True)
class Survey:
    right: np.ndarray  # with its rows aligned, if they were
    low: int
    high: int


def survey(
    left: np.ndarray,
    right: np.ndarray,
    settings: Settings,
    doffs: float | None,
    journal: Journal,
    threads: int = 1,
) -> Survey:
    """The settings have been through `fit_range`. `doffs` is the camera's, if there is one."""
    width = left.shape[1]
    given = settings.min_disparity, settings.max_disparity
    matches = match_images(left, right, threads)
    offset, scale = fit_row_offset(matches), width / matches.shape[1]
    drop = offset.at(matches) if offset else np.zeros(len(matches.left))
    level = abs(matches.drop - drop) < 1
    seen = matches.disparity[level] * scale

    if problem := _misalignment(matches, offset, level, settings.align):
        advice = "rectify the pair with its calibration, if it is a left and a right view at all"
        journal.warn(StereoWarning("not-rectified", f"{problem}: {advice}"))
    else:
        if len(seen) >= _ENOUGH_MATCHES and (warning := _range_warning(seen, given, doffs or 0)):
            journal.warn(warning)
        if settings.align and offset and (worst := abs(drop[level]).max()) > _LEAST_CORRECTED:
            right = offset.remove(right)
            journal.note(f"corrected a vertical misalignment of up to {worst * scale:.2f} px")

    low, high = given
    if low is None or high is None:
        found = find_range(grey(left), grey(right), seen, doffs, threads)
        low = found[0] if low is None else low
        high = max(found[1], low)
        journal.note(f"found the disparity range {low} to {high}")
    return Survey(right, low, high)


def fit_range(settings: Settings, width: int, journal: Journal) -> Settings:
    """A maximum alone starts at zero. No match lies further away than the image is wide."""
    low, high = settings.min_disparity, settings.max_disparity
    if low is None and high is not None:
        low = 0
    clipped = [None if end is None else min(max(end, 1 - width), width - 1) for end in (low, high)]
    if (low is not None and low >= width) or (high is not None and high <= -width):
        raise InputError(
            f"the disparity range lies wholly outside an image {width} wide: "
            "give another range, or none"
        )
    if clipped != [low, high]:
        journal.warn(
            StereoWarning("range-clipped", f"the range was clipped to the image's width of {width}")
        )
    return settings.replace(min_disparity=clipped[0], max_disparity=clipped[1])


def _misalignment(
    matches: Matches, offset: RowOffset | None, level: np.ndarray, align: bool
) -> str | None:
    if matches.corners < _ENOUGH_CORNERS:
        return None
    if level.sum() < max(0.5 * len(level), 0.015 * matches.corners):
        return f"only {level.sum()} of {matches.corners} corners have a match in their own row"
    worst = percentiles(abs(offset.at(matches)[level]), 95)[0] if offset else 0
    if worst > (_MOST_CORRECTED if align else _MOST_IGNORED):
        return f"matching points lie {worst / matches.shape[0]:.1%} of the height apart vertically"
    return None


def _range_warning(
    seen: np.ndarray, given: tuple[int | None, int | None], doffs: float
) -> StereoWarning | None:
    low, high = (
        (-np.inf if given[0] is None else given[0]),
        (np.inf if given[1] is None else given[1]),
    )
    span = "{:.0f} to {:.0f}".format(*percentiles(seen, 2, 98))
    missed = np.mean((seen < low - 1) | (seen > high + 1)) > 0.12
    if np.mean(seen + doffs < -0.25) > 0.8 and (missed or given[0] is None):
        return StereoWarning(
            "views-swapped",
            f"disparities are negative, about {span}: either left and right are swapped, so swap "
            "them back, or the cameras converge, in which case give a negative minimum disparity",
        )
    if missed:
        return StereoWarning(
            "range-too-small",
            f"the range {low} to {high} misses much of the scene, which lies at about {span}: "
            "widen it, or give none",
        )
    return None
