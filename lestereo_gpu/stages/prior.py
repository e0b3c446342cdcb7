"""A guess at the disparities that the user brings from another method or a sensor.

It is fitted to the sure SGM matches, on their grid. It is then the pyramid's start and one more
proposer, so the energy has the last word. Maps on the host are h x w, with a pixel for each block.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.rectification import Warp
from lestereo_gpu.core.forks import delaying_forks
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.limits import check_size
from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.core.planes import coordinates, dilate, reduced_shape, resize_nearest
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.expansion.grid import grid_shape
from lestereo_gpu.expansion.problem import View
from lestereo_gpu.expansion.pyramid import sample_targets
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.texture_check import gradient_ncc
from lestereo_gpu.stages.types import DisparityMap, SgmMap, StereoPair

KINDS = ("disparity", "depth", "relative")

_SPARSE_RADIUS = 2.5  # how far a sparse value counts, in mean distances between values
_SURE_UNIQUENESS, _SURE_SUPPORT = 0.25, 0.75
_MIN_SURE, _SAMPLES, _TRIALS = 50, 4000, 100
_TOLERANCE = 1.5  # pixels, where SGM's blocks are no wider than 2
_MIN_AGREEMENT = 0.6
_STATED_AGREEMENT = 0.9  # a prior whose own unit agrees this nearly as well as a fit keeps it
_STEP, _STEP_RADIUS = 0.15, 3  # as a fraction of the prior's range, and in SGM's blocks
_BEND_PIXELS = 150  # of the grid on which a prior is bent
_RADIUS = 12  # the prior's cost is compared over so many blocks of 8 pixels around each one
_DEVIATIONS = 2  # standard errors by which it must cost more to be beaten
_MIN_NOISE = 0.1  # of the highest cost; without noise, a few pixels at an edge would decide


class Prior(NamedTuple):
    nearness: np.ndarray  # float32, of any size: about affine in the disparity; NaN where unknown
    kind: str

    def dense(self, shape: tuple[int, ...]) -> np.ndarray:
        """The nearness at that size. Gaps between sparse values are closed; large holes stay."""
        values, unknown = self.nearness, np.isnan(self.nearness)
        if unknown.any():
            distance, nearest = cv2.distanceTransformWithLabels(
                unknown.view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
            )
            radius = _SPARSE_RADIUS / np.sqrt(1 - unknown.mean())
            values = np.where(distance <= radius, values[~unknown][nearest - 1], np.float32(np.nan))
        # Interpolating across a step would invent surfaces in between.
        blended, closest = cv2.resize(values, shape[::-1]), resize_nearest(values, shape)
        low, high = np.percentile(self.nearness[~unknown], [2, 98])
        return np.where(abs(blended - closest) < 0.02 * (high - low), blended, closest)


def check_prior(values: np.ndarray, kind: str, name: object) -> Prior:
    if kind not in KINDS:
        raise InputError(f"prior_kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if values.ndim > 2:
        values = values.squeeze()  # a network's output has a batch axis
    if values.ndim != 2 or values.dtype.kind not in "uif":
        raise InputError(f"{name} must be an H x W map, not {values.dtype} of shape {values.shape}")
    check_size(values.shape[1], values.shape[0], name)
    with np.errstate(all="ignore"):
        values = np.ma.filled(values.astype(np.float32), np.nan)
        is_given = {"disparity": values != 0, "depth": values > 0, "relative": True}[kind]
        nearness = 1 / values if kind == "depth" else values
        nearness = np.where(np.isfinite(values) & is_given, nearness, np.float32(np.nan))
    nearness[abs(nearness) > 1e15] = np.nan
    if np.isnan(nearness).all():
        raise InputError(f"{name} has no known value: all are zero, NaN or infinite")
    return Prior(nearness, kind)


@delaying_forks()
def fit_prior(
    device: Device,
    pair: StereoPair,
    prior: Prior | None,
    warp: Warp | None,
    sgm: Pair[SgmMap] | None,
    settings: Settings,
    journal: Journal,
) -> tuple[StereoPair, Pair[Array] | None]:
    """The pair, with the ends of its range that were found widened to hold the prior, and each
    view's prior on the SGM grid. A prior that the images contradict is left out."""
    if prior is None or sgm is None:
        return pair, None
    sgm_map = sgm.left
    matched, clear = _sure_matches(device, pair, sgm_map, settings)
    tolerance = _TOLERANCE * max(sgm_map.cell[0] / 2, 1) ** 0.5

    def fit(values: np.ndarray) -> tuple[np.ndarray, float]:
        """The disparities, and the fraction of the sure matches that they explain."""
        sure = clear & ~_near_steps(values)
        fitted = _fit_scale(values, matched, sure, tolerance)
        if (stated := _in_stated_unit(values, prior, pair.shape[1], pair.camera)) is None:
            return fitted or (values, 0.0)
        errors = abs(stated - matched)[sure & ~np.isnan(stated)]
        agreement = float(np.mean(errors < tolerance)) if len(errors) >= _MIN_SURE else math.inf
        # A fit is only as good as the range of the sure matches, and goes astray beyond it.
        if fitted and agreement < _STATED_AGREEMENT * fitted[1]:
            return fitted
        return _bend(stated, matched, sure & ~np.isnan(stated), tolerance), agreement

    guess, agreement = max(map(fit, _placements(prior, warp, clear.shape)), key=lambda one: one[1])
    if agreement < _MIN_AGREEMENT:
        advice = "check that it is of the left view, the right way up, and of the stated kind"
        message = f"only {agreement:.0%} of the sure matches bear the prior out: {advice}"
        journal.tell(StereoWarning("prior-unused", message))
        return pair, None
    if agreement > 1:
        journal.tell("too few matches are sure to check the prior, so it is taken as it is")
    else:
        journal.tell(f"the prior agrees with {agreement:.0%} of the sure matches")
    if (disparity_range := _widen(pair, guess, settings)) != pair.disparity_range:
        journal.tell("the prior reaches beyond the range that was found, and widens it")
    guess = guess.clip(*disparity_range)
    maps = Pair(guess, _seen_from_right(guess, sgm_map.cell[0])).map(device.put)
    return pair._replace(disparity_range=disparity_range), maps


def restore_prior(
    device: Device, pair: StereoPair, matched: DisparityMap, guessed: Array, views: Pair[View]
) -> DisparityMap:
    """Where the images decide nothing, the moves may have smoothed the prior away for no reason. It
    is put back there, unless the matched planes cost less than chance explains."""
    (left, right), cost = views.map(lambda view: view.targets), views.left.cost
    if not (left and right and left.has_prior):
        return matched
    (planes, disparity, valid, lr_error), shape = matched, pair.shape
    where = guessed, sample_targets(device, left, shape)
    rises = device.run("compare_prior", grid_shape(2, *shape), cost, disparity, *where, right.maps)
    means = device.box_filter(device.resize_area(rises, grid_shape(8, *shape)), _RADIUS)
    chance = _DEVIATIONS / math.sqrt(min(16 * (2 * _RADIUS + 1) ** 2, math.prod(rises.size)))
    noise = _MIN_NOISE * cost.maximum
    planes = device.run("restore_prior", shape, planes, *where, means, chance, noise)
    disparity = device.run("clip_planes", pair.shape, None, 0, *pair.disparity_range, planes, valid)
    return DisparityMap(planes, disparity, valid, lr_error)


def _sure_matches(
    device: Device, pair: StereoPair, sgm_map: SgmMap, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The SGM map's disparities, and which of them are unique and lie on real detail."""
    trusted = device.run("threshold", sgm_map.disparity.size, sgm_map.uniqueness, 0)
    maps = (device.resize_nearest(one, pair.shape) for one in (sgm_map.disparity, trusted))
    support, disparity, uniqueness = device.get(
        gradient_ncc(device, pair.images, *maps), *sgm_map[:2]
    )
    sure = (uniqueness > _SURE_UNIQUENESS) & ~sgm_map.ambiguous
    if settings.cost != "volume":
        sure &= resize_nearest(support, sure.shape) > _SURE_SUPPORT
    return disparity, sure


def _placements(prior: Prior, warp: Warp | None, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The prior over the left image. For a raw pair it may be of the photograph, or of the
    rectified view, so both are tried."""
    yield prior.dense(shape)
    if warp is not None:
        photo = warp.rectifiers.left.lens.size[::-1]
        maps = (resize_nearest(one, shape) for one in warp.rectifiers.left.maps())
        yield cv2.remap(prior.dense(photo), *maps, cv2.INTER_NEAREST, borderValue=np.nan)


def _near_steps(values: np.ndarray) -> np.ndarray:
    """The pixels beside a step of the prior, where a match may be of the other surface."""
    known = values[~np.isnan(values)]
    swing = cv2.morphologyEx(values, cv2.MORPH_GRADIENT, None)
    steps = swing > _STEP * (np.ptp(known) if known.size else 0)
    return dilate(steps, 2 * _STEP_RADIUS + 1)


def _in_stated_unit(
    values: np.ndarray, prior: Prior, width: int, camera: Camera | None
) -> np.ndarray | None:
    """The disparities without a fit, where the prior's unit is known."""
    if prior.kind == "disparity":
        return values * np.float32(width / prior.nearness.shape[1])
    return camera.disparity(values) if prior.kind == "depth" and camera else None


def _widen(pair: StereoPair, guess: np.ndarray, settings: Settings) -> Range:
    """The range, widened to hold the guess. Stated ends stay, and none goes beyond infinity."""
    (low, high), known = pair.disparity_range, guess[~np.isnan(guess)]
    far, near = np.percentile(known, [0.5, 99.5]) if known.size else (low, high)
    if settings.min_disparity is None:
        infinity = -pair.camera.doffs if pair.camera else 0
        low = min(low, math.floor(max(far, infinity, 1 - pair.shape[1])))
    if settings.max_disparity is None:
        high = max(high, math.ceil(min(near, pair.shape[1] - 1)))
    return Range(low, high)


def _fit_scale(
    values: np.ndarray, disparity: np.ndarray, sure: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float] | None:
    """The values fitted to the disparities, and the fraction of the sure matches that they then
    explain. None if those give no scale."""
    usable, random = sure & ~np.isnan(values), np.random.default_rng(0)
    if np.count_nonzero(usable) < _MIN_SURE:
        return None
    y, x = np.divmod(random.choice(np.flatnonzero(usable), _SAMPLES), values.shape[1])
    low, high = np.percentile(values[y, x], [1, 99])
    scaled, wanted = (values - low) / np.float32(high - low or 1), disparity[y, x]
    if high - low < 1e-4 * abs(high) or np.ptp(np.percentile(wanted, [1, 99])) < tolerance:
        return None  # all sure matches lie at one distance, which gives no scale

    def terms(value: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """A line, then bends along the values, and tilts."""
        inner, (height, width) = value.clip(0, 1), values.shape
        bends = [inner * (1 - inner), inner * (1 - inner) * (2 * inner - 1)]
        return [np.ones_like(value), value, *bends, x / width - 0.5, y / height - 0.5]

    design = np.stack(terms(scaled[y, x], x, y), axis=1)
    errors = _line_errors(scaled[y, x], wanted, 2 * tolerance, random)
    # Where the sure matches lie on one plane, tilts alone would explain them.
    damping = np.diag([1e-9, 1e-9, 2e-5, 2e-5, 0.02, 0.02]) * _SAMPLES
    for scale in (4, 3, 2, 1.5, 1, 1):
        weighted = design.T / (1 + (errors / (scale * tolerance)) ** 2) ** 2
        weights = np.linalg.solve(weighted @ design + damping, weighted @ wanted)
        errors = wanted - design @ weights
    columns, rows = coordinates(*values.shape)
    guess = sum(
        w * term for w, term in zip(weights.tolist(), terms(scaled, columns, rows), strict=True)
    )
    guess = _bend(np.asarray(guess, np.float32), disparity, usable, tolerance)
    rises = np.corrcoef(scaled[y, x].clip(0, 1), wanted)[0, 1] > 0.5
    return guess, float(np.mean(abs(guess[y, x] - wanted) < tolerance)) * bool(rises)


def _line_errors(
    x: np.ndarray, y: np.ndarray, tolerance: float, random: "np.random.Generator"
) -> np.ndarray:
    """The errors of the line, through two of the points, that the most others follow."""
    first, second = random.integers(len(x), size=(2, _TRIALS, 1))
    run = x[second] - x[first]
    slopes = (y[second] - y[first]) / np.where(abs(run) > 1e-3, run, np.inf)
    errors = y - y[first] - slopes * (x - x[first])
    return errors[(abs(errors) < tolerance).sum(axis=1).argmax()]


def _bend(
    guess: np.ndarray, disparity: np.ndarray, sure: np.ndarray, tolerance: float
) -> np.ndarray:
    """The guess plus its remaining errors at the sure matches, spread smoothly around them."""
    size = reduced_shape(guess.shape, _BEND_PIXELS)[::-1]
    for slack in (3, 1):
        errors = np.nan_to_num(disparity - guess)
        near = sure & (abs(errors) < slack * tolerance)
        total, weight = (
            cv2.GaussianBlur(cv2.resize(part, size, interpolation=cv2.INTER_AREA), (0, 0), 0.8)
            for part in (errors * near, near.astype(np.float32))
        )
        bend = total / (weight + 0.002)
        guess = guess + cv2.resize(bend, guess.shape[::-1], interpolation=cv2.INTER_CUBIC)
    return guess


def _seen_from_right(left: np.ndarray, cell_width: float) -> np.ndarray:
    """The left view's map in the right view; NaN where the left one sees nothing."""
    y, x = np.nonzero(~np.isnan(left))
    nearest, width = np.full(left.shape, -np.inf, np.float32), left.shape[1]
    for column in (np.floor(x - left[y, x] / cell_width).astype(int) + step for step in (0, 1)):
        seen = (column >= 0) & (column < width)
        np.maximum.at(nearest.ravel(), (y * width + column)[seen], left[y, x][seen])
    return np.where(np.isinf(nearest), np.float32(np.nan), -nearest)
