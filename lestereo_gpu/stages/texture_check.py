"""The texture check: a disparity that the images do not decide is taken out of the valid pixels.

Two views of a blank wall agree on any disparity, and so pass the left-right check. What supports a
disparity is detail that both views show in the same place, which noise is not. The host's
maps are h x w, of a copy that is at most half the image's size.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.core.planes import dilate, reduced_shape, resize_nearest
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.device.cost import Cost, VolumeCost
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.stages.patterns import find_unsettled, match_differences
from lestereo_gpu.stages.sparse_matches import percentiles
from lestereo_gpu.stages.types import DisparityMap, Image, SgmMap, StereoPair, Thumbnail

_MAX_PIXELS = 130_000  # of a reduced copy, which these sizes refer to
_RADIUS, _MIN_BLANK = 3, 13
_MIN_SUPPORT = 0.55
_MAX_GUESSED, _MIN_VALID = 0.5, 0.25  # of the present pixels; the first, in one piece
_MAX_BEYOND = 0.1  # of the image, that may lie over a pixel beyond infinity
_NO_PARALLAX, _MAX_WITHOUT = 0.2, 0.97  # pixels, and the fraction of the valid ones that near to 0


def check_texture(
    device: Device,
    pair: StereoPair,
    matched: DisparityMap,
    cost: Cost,
    sgm: Pair[SgmMap] | None,
    faults: Sequence[StereoWarning],
    journal: Journal,
) -> tuple[DisparityMap, Array]:
    """The map in which no guess is valid, and the mask of the guesses. It warns if little is left,
    unless one of the `faults` that were found before explains that."""
    shape, periods = pair.shape, pair.periods
    if isinstance(cost, VolumeCost):  # it may know what the images do not show
        support, periods = _volume_support(device, cost, matched.disparity), None
    else:
        support = gradient_ncc(device, pair.images, matched.disparity, matched.valid)
    maps = [device.resize_nearest(one, support.size) for one in (matched.disparity, matched.valid)]
    maps += [match_differences(device, periods, matched.disparity)] if periods else []
    values, disparity, valid, *differences = device.get(support, *maps)

    blank = _find_unsupported(values, disparity, shape[1])
    if periods:
        scale = periods.features.left.size[1] / shape[1]
        known = np.where(valid & ~blank, disparity * scale, np.nan)
        cells = find_unsettled(periods, differences[0], known, pair.disparity_range.layers * scale)
        unsettled = resize_nearest(cells, blank.shape)
        period = sgm and sgm.left.period  # of the patterns that SGM's stage has judged
        period = np.zeros(blank.shape) if period is None else resize_nearest(period, blank.shape)
        blank |= np.isnan(period) | (unsettled & (period == 0))
    is_explained = any(fault.code in ("little-matched", "views-swapped") for fault in faults)
    parallaxes = disparity[valid & ~blank] + np.float32(pair.camera.doffs if pair.camera else 0)
    cause = _shortfall(parallaxes, blank, pair.images.left.thumbnail)
    if cause and not is_explained:
        journal.tell(StereoWarning("little-matched", cause))
    if pair.camera and not faults and (warning := _find_offset(parallaxes, blank.size)):
        journal.tell(warning)
    guessed = device.resize_nearest(device.put(blank), shape)
    valid = device.run("drop_guesses", shape, matched.valid, guessed)
    return matched._replace(valid=valid), guessed


def gradient_ncc(device: Device, images: Pair[Image], disparity: Array, valid: Array) -> Array:
    """The NCC of both views' gradients, on a reduced copy: 1 for a true match, 0 in noise."""
    shape = _small_shape(valid.size)
    warped = device.run("warp_to_left", valid.size, images.right.grey, disparity, valid)
    copies = (device.resize_area(one, shape) for one in (images.left.grey, warped))
    moments = device.box_filter(device.run("gradient_moments", shape, *copies), _RADIUS)
    return device.run("gradient_ncc", shape, moments)


def _volume_support(device: Device, cost: VolumeCost, disparity: Array) -> Array:
    shape = _small_shape(disparity.size)
    if cost.volume.shape[0] <= 4:  # there are too few layers for rivals
        return device.put(np.ones(shape, np.float32))
    leads = device.resize_area(device.run("volume_leads", disparity.size, cost, disparity), shape)
    moments = device.box_filter(device.run("lead_moments", shape, leads), _RADIUS)
    return device.run("lead_steadiness", shape, moments)


def _small_shape(shape: tuple[int, int]) -> tuple[int, int]:
    return reduced_shape(shape, min(math.prod(shape) // 4, _MAX_PIXELS))


def _find_unsupported(support: np.ndarray, disparity: np.ndarray, width: int) -> np.ndarray:
    """The areas with no support, unless their surroundings pin them down. `disparity` is of the
    support's size, but counts the pixels of an image of that width."""
    # A window that only touches some detail must not count, or the skyline would spread.
    blank = _open(dilate(support < _MIN_SUPPORT, 2 * _RADIUS - 1), _MIN_BLANK)
    if not blank.any():
        return blank
    tolerance = max(width / blank.shape[1] / 3, 1)
    turned = cv2.transpose(disparity), cv2.transpose(blank.view(np.uint8)).view(bool)
    down = cv2.transpose(_find_spanned(*turned, tolerance).view(np.uint8)).view(bool)
    spanned = _find_spanned(disparity, blank, tolerance) | down
    # What is open to the top is likely a sky, even between two houses.
    depths = np.where(blank.all(axis=0), len(blank), blank.argmin(axis=0))
    blank &= ~spanned | (np.arange(len(blank))[:, None] < depths)
    return _open(blank, 3)


def _find_spanned(disparity: np.ndarray, blank: np.ndarray, tolerance: float) -> np.ndarray:
    """Where the disparity lies on the line between the two ends of its blank stretch of a row."""
    width, values, spanned = blank.shape[1], disparity.ravel(), np.zeros(blank.shape, bool)
    rimmed = cv2.copyMakeBorder(blank.view(np.uint8), 0, 0, 1, 1, cv2.BORDER_CONSTANT).view(bool)
    rows, ends = np.divmod(np.flatnonzero(rimmed[:, 1:] != rimmed[:, :-1]), width + 1)
    closed = (ends[::2] > 0) & (ends[1::2] < width)
    before, lengths = (rows[::2] * width + ends[::2] - 1)[closed], np.diff(ends)[::2][closed]
    slopes = (values[before + lengths + 1] - values[before]) / (lengths + 1)
    steps = np.arange(1, lengths.sum() + 1) - (lengths.cumsum() - lengths).repeat(lengths)
    places, line = before.repeat(lengths) + steps, slopes.repeat(lengths) * steps
    spanned.ravel()[places] = (
        abs(values[places] - values[before].repeat(lengths) - line) <= tolerance
    )
    return spanned


def _open(mask: np.ndarray, side: int) -> np.ndarray:
    return dilate(~dilate(~mask, side), side)


def _shortfall(disparities: np.ndarray, guessed: np.ndarray, thumbnail: Thumbnail) -> str | None:
    """`disparities` count from infinity, at the valid pixels of the copy that `guessed` covers."""
    present = thumbnail.mask_at(guessed.shape)
    fraction = len(disparities) / max(thumbnail.fraction_present * guessed.size, 1)
    if fraction < _MIN_VALID or _has_area(guessed & present, _MAX_GUESSED * present.sum()):
        return (
            f"only {fraction:.0%} of the image has a usable match, and the rest is a guess: "
            "it is blank, repeats itself, is not in both views, or lies outside the range"
        )
    if np.mean(abs(disparities) < _NO_PARALLAX) > _MAX_WITHOUT:
        return "the views show no parallax: they are of one camera, or all is too far away"
    return None


def _find_offset(parallaxes: np.ndarray, pixels: int) -> StereoWarning | None:
    """Warns if much of the scene lies beyond infinity, which no true camera can show."""
    if (beyond := np.count_nonzero(parallaxes < -1)) < _MAX_BEYOND * pixels:
        return None
    return StereoWarning(
        "scale-uncertain",
        f"{beyond / len(parallaxes):.0%} of the matched pixels lie beyond infinity, so all depths "
        f"are too far: the views have an offset of {-percentiles(parallaxes, 1)[0]:.0f} px or "
        "more, which the camera lacks. Give a calibration that has it, as doffs.",
    )


def _has_area(mask: np.ndarray, size: float) -> bool:
    """Whether one connected piece of the mask is larger than that."""
    if np.count_nonzero(mask) <= size:
        return False
    boxes = cv2.connectedComponentsWithStats(mask.view(np.uint8))[2]
    return bool(boxes[1:, cv2.CC_STAT_AREA].max() > size)
