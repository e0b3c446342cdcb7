"""Steadies a frame of a sequence with the planes of the frame before.

Every frame is matched in full, with its own range. Where the picture is as it was, apart from the
camera's turn, the earlier plane then stands until it is clearly beaten. The motion is a homography,
which holds for a camera that stands or turns; whatever moves otherwise counts as changed. Pictures
and masks on the host are h x w, of a small copy, and the motion is 3 x 3.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.planes import dilate, median, reduced_shape, resize_matrix
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.device.cost import Cost
from lestereo_gpu.expansion.grid import grid_shape
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.geometry import Geometry
from lestereo_gpu.stages.types import DisparityMap, StereoPair, Thumbnail

RESTART = 16  # frames; it bounds how long an error can be handed on, and what a resume repeats

_RADIUS = 4  # the planes' costs are compared over so many blocks of 2 pixels around each one
_MARGIN = 0.03  # by which an earlier plane may cost more, as a fraction of the highest cost
_BLEND = 0.6  # how far it draws a new plane that lies near it
_MIN_UNCHANGED = 0.5  # of the view; with less, the scene is another or the camera has travelled

# The motion is found on a small copy.
_MAX_PIXELS = 60_000
_POINTS, _MIN_POINTS = 150, 12
_ENOUGH = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 6, 0.01  # more only helps outliers
_MAX_MOTION = 0.25  # of the longer side
_MAX_NOISE, _MIN_CHANGE = 2.0, 1.5  # grey levels of the small copy
_SLIP = 0.7  # pixels of the matched image by which an edge may move unnoticed


class TemporalState(NamedTuple):
    """What a frame hands to the next."""

    number: int  # since the last restart
    given: str  # the settings, size and calibration that it holds for
    geometry: Geometry | None  # if it can be relied on
    thumbnail: Thumbnail  # the left view's
    planes: Array  # float32, H x W x 3: the final ones, at the size that was matched


def hand_on(
    before: TemporalState | None,
    given: str,
    geometry: Geometry | None,
    pair: StereoPair,
    matched: DisparityMap,
) -> TemporalState:
    number = before.number + 1 if before else 0
    return TemporalState(number, given, geometry, pair.images.left.thumbnail, matched.planes)


def steady_frame(
    device: Device,
    pair: StereoPair,
    matched: DisparityMap,
    cost: Cost,
    before: TemporalState | None,
    settings: Settings,
    journal: Journal,
) -> DisparityMap:
    if before is None or before.planes.size != pair.shape:
        return matched
    picture, earlier = _small_copy(pair.images.left.thumbnail), _small_copy(before.thumbnail)
    motion = _find_motion(picture, earlier)
    unchanged = _find_unchanged(picture, earlier, motion, pair.shape[1])
    if (fraction := unchanged.mean()) < _MIN_UNCHANGED:
        return matched
    journal.tell(f"up to {fraction:.0%} of the planes come from the frame before")

    to_small = resize_matrix(*np.divide(picture.shape, pair.shape))
    homography = np.linalg.solve(to_small, motion @ to_small).ravel().tolist()
    carried = device.run("warp_labels", pair.shape, before.planes, homography, unchanged)

    (planes, disparity, valid, lr_error), shape = matched, pair.shape
    rises = device.run("compare_planes", grid_shape(2, *shape), cost, disparity, valid, carried)
    verdict = device.box_filter(rises, _RADIUS), _MARGIN * cost.maximum, _BLEND
    planes = device.run("hold_planes", shape, planes, disparity, carried, *verdict)
    limits = settings.consistency, *pair.disparity_range
    disparity = device.run("clip_planes", shape, disparity, *limits, planes, valid)
    return DisparityMap(planes, disparity, valid, lr_error)


def _small_copy(thumbnail: Thumbnail) -> np.ndarray:
    """A blurred copy, reduced by a whole factor, which OpenCV does five times as fast."""
    grey = thumbnail.grey
    factor = min(max(math.ceil(math.sqrt(grey.size / _MAX_PIXELS)), 2), *grey.shape)
    height, width = (side // factor for side in grey.shape)
    whole = grey[: height * factor, : width * factor]
    small = cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(small, (5, 5), 0.8)


def _find_motion(picture: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """The homography from the picture to the earlier one; the identity where too little tells."""
    counts = zip(picture.shape, reduced_shape(picture.shape, _POINTS), strict=True)
    y, x = ((np.arange(count) + 0.5) * side / count - 0.5 for side, count in counts)
    here = np.dstack(np.meshgrid(x, y)).reshape(-1, 2).astype(np.float32)
    images, search = map(cv2.convertScaleAbs, (picture, earlier)), {"criteria": _ENOUGH}
    there, found, _ = cv2.calcOpticalFlowPyrLK(
        *images, here, None, winSize=(13, 13), maxLevel=2, **search
    )
    if np.count_nonzero(found := found.ravel() == 1) < _MIN_POINTS:
        return np.eye(3)
    motion, agreeing = cv2.findHomography(here[found], there[found], cv2.RANSAC, 0.2, maxIters=60)
    if motion is None or agreeing.sum() < _MIN_POINTS:
        return np.eye(3)
    largest = abs(cv2.perspectiveTransform(here[None], motion) - here).max()
    return motion if largest < _MAX_MOTION * max(picture.shape) else np.eye(3)


def _find_unchanged(
    picture: np.ndarray, earlier: np.ndarray, motion: np.ndarray, full_width: int
) -> np.ndarray:
    """The pixels of the small copy that look as they did, whatever the exposure has done."""
    flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, picture.shape[::-1]
    gap = picture - cv2.warpPerspective(earlier, motion, size, None, flags, cv2.BORDER_REPLICATE)
    gap -= median(gap[::3, ::3])
    noise = min(1.5 * median(abs(gap[::3, ::3])), _MAX_NOISE)
    slope = cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, None) / 2
    allowed = slope * np.float32(_SLIP * size[0] / full_width) + _MIN_CHANGE + 3 * noise
    differs = cv2.blur((abs(gap) > allowed).view(np.uint8) * np.uint8(255), (3, 3)) > 80
    return ~dilate(differs, 3)
