"""A quick look at a pair before the long work: alignment, range, and what looks wrong."""

from typing import NamedTuple

import numpy as np

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.device.base import Device
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.images import align_rows
from lestereo_gpu.stages.patterns import find_periods
from lestereo_gpu.stages.ranges import RangeFinder
from lestereo_gpu.stages.rectify import Rectified
from lestereo_gpu.stages.types import Image, StereoPair

_MAX_BEYOND = 4  # pixels beyond infinity, for a drift that rows cannot show
_MIN_CORRECTED = 0.03  # rows of the thumbnail; below this, resampling would blur more than it mends


class Preflight(NamedTuple):
    pair: StereoPair  # with its rows aligned
    faults: list[StereoWarning]  # what is wrong with the pair, or with the range given for it


def preflight(
    device: Device, rectified: Rectified, settings: Settings, journal: Journal
) -> Preflight:
    """`settings` hold the range's stated ends."""
    images, geometry, (gradients, disparities, offset, largest, _) = rectified
    scale, fault, notes = images.left.shape[1] / gradients.left.size[1], geometry.misfit, []
    if offset and settings.align and not fault and largest > _MIN_CORRECTED:
        images = Pair(images.left, align_rows(device, images.right, offset))
        small = images.right.small_grey
        gradients = Pair(gradients.left, device.run("row_gradients", small.size, small))
        notes.append(f"corrected a vertical misalignment of up to {largest * scale:.2f} px")

    periods, corners = find_periods(device, gradients), disparities * scale
    if geometry.is_proven and geometry.warp and geometry.camera:  # so these matches are false
        corners = corners[corners > -geometry.camera.doffs - _MAX_BEYOND]
    finder = RangeFinder(device, images, periods, corners, geometry.camera, settings)
    faults = list(filter(None, (_same_image(images, settings), fault or finder.find_fault())))
    journal.tell(*geometry.notes, *faults, *notes)
    return Preflight(StereoPair(images, geometry.camera, finder.decide(journal), periods), faults)


def _same_image(images: Pair[Image], settings: Settings) -> StereoWarning | None:
    """Warns of identical views, except with a user's volume, where they may be placeholders."""
    left, right = images.map(lambda image: image.thumbnail.grey)
    is_same = settings.cost != "volume" and all(map(np.array_equal, left, right))
    return StereoWarning("little-matched", "the two views are the same image") if is_same else None
