"""Decides the disparity range. Each end comes from the first of these that gives one:

the settings; what the scene or its calibration states; a cost volume's depth; the images.
"""

import math
from dataclasses import dataclass

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.core.planes import filter_speckles
from lestereo_gpu.core.volume import Volume
from lestereo_gpu.device.base import Device
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.patterns import settle_patterns
from lestereo_gpu.stages.sgm import plan_sgm, sgm
from lestereo_gpu.stages.sparse_matches import percentiles
from lestereo_gpu.stages.types import Image, Periods

_ENOUGH_MATCHES = 15  # to warn of anything
_MAX_COSTS = 3_000_000
_FURTHER, _NEARER = 0.15, 0.4  # of the width: how far beyond the corners' range to look
_BEYOND_INFINITY = 2  # pixels, for the error of a calibration
_SURE_UNIQUENESS = 0.3
_MAX_AMBIGUOUS = 0.05  # of the image
_MIN_NEGATIVE = 0.02  # of the sure blocks
_MIN_OBJECT = 6  # blocks


def with_stated_ends(
    settings: Settings, stated: int | None, volumes: list[Volume], width: int, journal: Journal
) -> Settings:
    """The settings with the ends that are known without a look at the images. A maximum alone
    starts at zero."""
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


@dataclass
class RangeFinder:
    """Looks at one pair for its range, at most once."""

    device: Device
    images: Pair[Image]
    periods: Periods | None
    corners: np.ndarray  # the disparities of the sparse matches
    camera: Camera | None
    settings: Settings  # as `with_stated_ends` gives them
    _found: Range | None = None

    def decide(self, journal: Journal) -> Range:
        """The images give the ends that the settings leave open."""
        low, high = self.settings.min_disparity, self.settings.max_disparity
        if high is not None:
            return self._within_depths(Range(low or 0, high), journal)
        first = self.found.low if low is None else low
        disparity_range = Range(first, max(self.found.high, first))
        journal.tell(f"found the disparity range {disparity_range.low} to {disparity_range.high}")
        return disparity_range

    def find_fault(self) -> StereoWarning | None:
        """Whether the corners show that the views are swapped, or lie outside a stated range."""
        if len(corners := self.corners) < _ENOUGH_MATCHES:
            return None
        settings, doffs = self.settings, self.camera.doffs if self.camera else 0
        low = -np.inf if settings.min_disparity is None else settings.min_disparity
        high = np.inf if settings.max_disparity is None else settings.max_disparity
        missed = np.mean((corners < low - 1) | (corners > high + 1)) > 0.12
        if np.mean(corners + doffs < -0.25) > 0.8 and (missed or low == -np.inf):
            seen = "{:.0f} to {:.0f}".format(*percentiles(corners, 2, 98))
            return StereoWarning(
                "views-swapped",
                f"disparities are negative, about {seen}: either left and right are swapped, so "
                "swap them back, or the cameras converge, in which case give a negative minimum "
                "disparity (--min-disparity)",
            )
        if missed:  # the corners are only the middle of the scene, which is no range to advise
            return StereoWarning(
                "range-too-small",
                f"the range {low} to {high} misses much of the scene, which lies within "
                f"{self.found.low} to {self.found.high}: give that (--min-disparity, "
                "--max-disparity), or none",
            )
        return None

    @property
    def found(self) -> Range:
        self._found = self._found or self._find()
        return self._found

    def _find(self) -> Range:
        """Corners miss small or plain objects, so SGM searches a reduced copy far beyond them. The
        range then covers every patch that both views are sure of."""
        seen, width = self.corners, self.images.left.shape[1]
        low, high = percentiles(seen, 3, 97) if len(seen) else (0.0, 0.0)
        furthest = 1 - width
        if self.camera and len(seen) and low >= -self.camera.doffs:  # the corners bear it out
            furthest = max(math.floor(-self.camera.doffs) - _BEYOND_INFINITY, furthest)
        wide = Range(max(low - _FURTHER * width, furthest), min(high + _NEARER * width, width - 1))
        sure, step, ambiguous = self._search(wide)
        # A repeated structure matches falsely here and there. Where the corners put the scene
        # before infinity, it takes a large area to show that a part lies at negative disparities.
        if len(seen) >= _ENOUGH_MATCHES and low > -1:
            is_negative = sure < -step / 2
            if is_negative.sum() < _MIN_NEGATIVE * len(sure):
                sure = sure[~is_negative].clip(0)
        if len(sure):
            ends = float(sure.min()), float(sure.max())
            low, high = (min(ends[0], low), max(ends[1], high)) if len(seen) else ends
        # A narrow range would hide that nothing matches, or that a pattern does in several places.
        if not (len(sure) or len(seen)) or ambiguous > _MAX_AMBIGUOUS:
            high = max(high, low + width / 4)
        # A floor runs on to the image's edge, where nothing is sure, so the near end gets more.
        below, above = (margin * (high - low) + step + 1 for margin in (0.08, 0.16))
        # Nothing lies beyond infinity, so a scene that stays above zero needs no negative margin.
        floor = max(0, furthest) if low >= -max(step / 2, 1) else furthest
        if 0 < low < (high - low) / 2:
            low = 0  # it costs little, and a plain, far wall gives nothing to be sure of
        return Range(max(math.floor(low - below), floor), min(math.ceil(high + above), width - 1))

    def _search(self, wide: Range) -> tuple[np.ndarray, float, float]:
        """The disparities of the sure patches, the width of a pixel of the copy that they were
        found in, and the fraction of it that is an ambiguous pattern."""
        device, images = self.device, self.images
        plan = plan_sgm(images.left.shape, wide, 2, _MAX_COSTS)
        maps = sgm(device, images, plan, self.settings.rough_paths)
        left = settle_patterns(device, self.periods, maps, wide, images.left.shape[1]).left
        (disparity, uniqueness), step = device.get(*left[:2]), left.cell[0] / plan.block
        clear = (uniqueness >= _SURE_UNIQUENESS) & ~left.ambiguous
        sure = filter_speckles(disparity / np.float32(step), clear, _MIN_OBJECT)
        return disparity[sure], step, float(left.ambiguous.mean())

    def _within_depths(self, stated: Range, journal: Journal) -> Range:
        """A depth limit narrows a stated range only if the whole scene keeps to it. What lay
        outside would be forced onto a wrong surface, on which both views can agree."""
        near, far, camera = self.settings.min_depth, self.settings.max_depth, self.camera
        if camera is None or not (near or far) or self.settings.cost == "volume":
            return stated
        ends = zip((far, near), stated, strict=True)
        low, high = (camera.disparity(1 / depth) if depth else end for depth, end in ends)
        low = math.floor(low) if stated.low < low <= self.found.low else stated.low
        high = math.ceil(high) if stated.high > high >= self.found.high else stated.high
        if low > high or stated == (low, high):
            return stated
        journal.tell(f"the depth limits hold the whole scene, so the range is {low} to {high}")
        return Range(low, high)
