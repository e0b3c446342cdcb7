"""Decides the disparity range. Each end comes from the first of these that gives one:

the settings; what the scene or its calibration states; a cost volume's depth; the images.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.model.maps import Rough
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.volume import Volume
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.corners import percentiles
from lestereo_gpu.stages.patterns import settle_patterns
from lestereo_gpu.stages.rough_match import plan_search

_ENOUGH_MATCHES = 15  # to warn of anything
_MOST_COSTS = 30_000_000
_FURTHER, _NEARER = 0.15, 0.4  # of the width: how far beyond the corners' range to look
_BEYOND_INFINITY = 2  # pixels, for the error of a calibration
_SURE_MARGIN = 0.3
_MOST_AMBIGUOUS = 0.05  # of the image
_SMALLEST_OBJECT = 24  # pixels of the reduced image


class Sighting(NamedTuple):
    disparities: np.ndarray  # of matched corners
    camera: Camera | None

    @property
    def doffs(self) -> float | None:
        """The disparity of infinity, negated."""
        return self.camera.doffs if self.camera else None


def with_stated_ends(
    settings: Settings, stated: int | None, volumes: list[Volume], width: int, journal: Journal
) -> Settings:
    """All that is known without a look at the images. A maximum alone starts at zero."""
    low, high = settings.min_disparity, settings.max_disparity
    if high is None and stated is not None and stated >= (low or 0):
        high = stated
    if high is None and volumes:
        high = (low or 0) + len(volumes[0].costs) - 1
    if low is None and high is not None:
        low = 0
    if volumes:  # its layers count from `low`, so nothing may be clipped
        return settings.replace(min_disparity=low, max_disparity=high)
    if (low is not None and low >= width) or (high is not None and high <= -width):
        advice = "give another (--min-disparity, --max-disparity), or none"
        raise InputError(f"the disparity range lies wholly outside an image {width} wide: {advice}")
    ends = [None if end is None else min(max(end, 1 - width), width - 1) for end in (low, high)]
    if ends != [low, high]:
        message = f"the range was clipped to the image's width of {width}"
        journal.tell(StereoWarning("range-clipped", message))
    return settings.replace(min_disparity=ends[0], max_disparity=ends[1])


def decide_range(
    settings: Settings, photos: Pair[Photo], seen: Sighting, backend: Backend, journal: Journal
) -> Range:
    """From settings `with_stated_ends`. The images give those that are still open."""
    if settings.max_disparity is not None:
        span = Range(settings.min_disparity or 0, settings.max_disparity)
        return _within_depths(span, settings, photos, seen, backend, journal)
    found = _found_range(photos, seen, backend, settings)
    low = found.low if settings.min_disparity is None else settings.min_disparity
    span = Range(low, max(found.high, low))
    journal.tell(f"found the disparity range {span.low} to {span.high}")
    return span


def _within_depths(
    span: Range,
    settings: Settings,
    photos: Pair[Photo],
    seen: Sighting,
    backend: Backend,
    journal: Journal,
) -> Range:
    """A depth limit narrows a stated range only if the whole scene keeps to it. What lay outside
    would be forced onto a wrong surface, on which both views can agree."""
    near, far, camera = settings.min_depth, settings.max_depth, seen.camera
    if camera is None or not (near or far) or settings.cost == "volume":
        return span
    scene = _found_range(photos, seen, backend, settings)
    low, high = (
        camera.focal * camera.baseline / depth - camera.doffs if depth else end
        for depth, end in zip((far, near), span, strict=True)
    )
    low = math.floor(low) if span.low < low <= scene.low else span.low
    high = math.ceil(high) if span.high > high >= scene.high else span.high
    if low > high or span == (low, high):
        return span
    journal.tell(f"the depth limits hold the whole scene, so the range is {low} to {high}")
    return Range(low, high)


def range_warnings(
    photos: Pair[Photo], seen: Sighting, settings: Settings, backend: Backend
) -> Iterator[StereoWarning]:
    if len(corners := seen.disparities) < _ENOUGH_MATCHES:
        return
    low = -np.inf if settings.min_disparity is None else settings.min_disparity
    high = np.inf if settings.max_disparity is None else settings.max_disparity
    span = "{:.0f} to {:.0f}".format(*percentiles(corners, 2, 98))
    missed = np.mean((corners < low - 1) | (corners > high + 1)) > 0.12
    if np.mean(corners + (seen.doffs or 0) < -0.25) > 0.8 and (missed or low == -np.inf):
        yield StereoWarning(
            "views-swapped",
            f"disparities are negative, about {span}: either left and right are swapped, so swap "
            "them back, or the cameras converge, in which case give a negative minimum disparity "
            "(--min-disparity)",
        )
    elif missed:  # the corners are only the middle of the scene, which is no range to advise
        whole = _found_range(photos, seen, backend, settings)
        yield StereoWarning(
            "range-too-small",
            f"the range {low} to {high} misses much of the scene, which lies within "
            f"{whole.low} to {whole.high}: give that (--min-disparity, --max-disparity), or none",
        )


def look_widely(
    photos: Pair[Photo], wide: Range, backend: Backend, light: bool, patterns: bool = True
) -> tuple[Rough, np.ndarray]:
    """The left view's rough match on a small copy, and the patches of it that are sure."""
    both = backend.rough_match(
        photos, plan_search(photos.left.shape, wide, _MOST_COSTS, light=light)
    )
    rough = settle_patterns(photos, both, wide, backend).left if patterns else both.left
    step = photos.left.shape[1] / rough.disparity.shape[1]
    return rough, backend.sure_patches(rough, _SURE_MARGIN, step, _SMALLEST_OBJECT)


def beyond(span: Range, width: int) -> Range:
    """Where to look for what the range may miss."""
    return Range(
        max(span.low - _FURTHER * width, 1 - width), min(span.high + _NEARER * width, width - 1)
    )


def _found_range(
    photos: Pair[Photo], sighting: Sighting, backend: Backend, settings: Settings
) -> Range:
    """Corners miss small or plain objects, so a reduced copy is matched densely far beyond them.
    The range then covers every patch that both views are sure of."""
    seen, doffs, width = sighting.disparities, sighting.doffs, photos.left.shape[1]
    low, high = percentiles(seen, 3, 97) if len(seen) else (0.0, 0.0)
    furthest = 1 - width
    if doffs is not None and len(seen) and low >= -doffs:  # the corners bear the calibration out
        furthest = max(math.floor(-doffs) - _BEYOND_INFINITY, furthest)
    wide = beyond(Range(low, high), width)
    wide = wide._replace(low=max(wide.low, furthest))
    rough, sure = look_widely(photos, wide, backend, settings.rough_paths == 4)
    step = width / rough.disparity.shape[1]
    count, _, ends = backend.tally(rough.disparity, sure)
    if count:
        low, high = (min(ends.low, low), max(ends.high, high)) if len(seen) else ends
    # A narrow range would hide that nothing matches, or that a pattern does in several places.
    if not (count or len(seen)) or rough.ambiguous.mean() > _MOST_AMBIGUOUS:
        high = max(high, low + width / 4)
    # A floor runs on to the edge of the image, where nothing is sure, so the near end gets more.
    below, above = (share * (high - low) + step + 1 for share in (0.08, 0.16))
    # Nothing lies beyond infinity, so a scene that stays above zero needs no negative margin.
    floor = max(0, furthest) if low >= -step / 2 else furthest
    if 0 < low < (high - low) / 2:
        low = 0  # it costs little, and a plain, far wall gives nothing to be sure of
    return Range(max(math.floor(low - below), floor), min(math.ceil(high + above), width - 1))
