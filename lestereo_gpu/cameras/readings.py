"""How a calibration applies to a pair. Each reading of the two is fitted to the pair's matches, and
judged by what is then left. What the files say wins unless another reading is clearly better."""

import contextlib
import dataclasses
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras import epipolar
from lestereo_gpu.cameras.calibration import Calibration
from lestereo_gpu.cameras.epipolar import MAX_ERROR, Matches
from lestereo_gpu.cameras.lens import Lens, Size
from lestereo_gpu.cameras.rectification import (
    Rectifier,
    make_rectifiers,
    upside_down,
    usual_rectification,
)
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.errors import InputError

MIN_MATCHES = 20  # to conclude anything

_MAX_DRIFT = 3.0  # degrees; a calibration that needs more is of another rig
_MAX_RECTIFIED_DRIFT = 1.0  # degrees; a pair that needs more was never rectified
_MAX_BEHIND = np.radians(0.4)  # by which rays may part, for a drift that rows cannot show
_MIN_FITTING = 0.25  # of the matches
_FLOOR, _CAP = 0.05, 3.0  # of a mean error, and of one match's
_DRIFT_SCALE = 0.8  # degrees that count as much as errors that are twice as large


class Kind(Enum):
    """Each value is a handicap: the logarithm of the factor by which it must beat the files."""

    RAW = 0.0
    FISHEYE = 0.15  # four coefficients with no model's name
    RECTIFIED = 0.3
    TURNED = 0.45  # both photos are upside down
    SWAPPED = 0.5


class Reading(NamedTuple):
    kinds: tuple[Kind, ...]
    rectifiers: Pair[Rectifier]


class Verdict(NamedTuple):
    """The best reading, and how well it fits."""

    reading: Reading
    angles: np.ndarray  # see `epipolar.with_drift`
    fitting: int  # the matches that it explains
    matches: int

    @property
    def tilt_and_roll(self) -> tuple[float, float]:
        """Between the cameras, in degrees."""
        tilt, left, right = np.degrees(self.angles).tolist()
        return abs(tilt), abs(right - left)

    @property
    def drift_pixels(self) -> float:
        """How far the drift moves a rectified row at most."""
        (tilt, roll), left = self.tilt_and_roll, self.reading.rectifiers.left
        return float(np.radians(tilt * left.projection[0, 0] + roll * left.size[0] / 2))

    @property
    def fits(self) -> bool:
        is_enough = self.fitting >= max(_MIN_FITTING * self.matches, MIN_MATCHES / 2)
        limit = _MAX_RECTIFIED_DRIFT if Kind.RECTIFIED in self.reading.kinds else _MAX_DRIFT
        return is_enough and max(self.tilt_and_roll) <= limit

    def corrected(self) -> Pair[Rectifier]:
        old = self.reading.rectifiers
        rotations = epipolar.with_drift(old.map(lambda one: one.rotation), self.angles)
        return VIEWS.map(lambda view: old[view]._replace(rotation=rotations[view]))


def list_readings(
    as_raw: Calibration, as_rectified: Calibration | None, sizes: Pair[Size]
) -> Iterator[Reading]:
    """The calibration comes scaled for raw photos and for rectified ones. The first reading is what
    the files say."""
    assert as_raw.raw is not None
    lenses = [Reading((Kind.RAW,), make_rectifiers(as_raw, sizes))]
    if as_raw.raw.fisheye is None:
        fisheyes = dataclasses.replace(as_raw, raw=as_raw.raw._replace(fisheye=True))
        with contextlib.suppress(InputError, cv2.error):  # the numbers may make no sense as such
            lenses.append(Reading((Kind.FISHEYE,), make_rectifiers(fisheyes, sizes)))
    for kinds, plain in lenses:
        turned = plain.map(Rectifier.of_turned_photo)
        yield Reading(kinds, plain)
        yield Reading((*kinds, Kind.TURNED), turned)
        if sizes.left == sizes.right:
            yield Reading((*kinds, Kind.TURNED), upside_down(turned))
            yield Reading((*kinds, Kind.SWAPPED), upside_down(plain))
    if as_rectified is not None:
        size = sizes.left
        projections = as_rectified.projections or usual_rectification(as_rectified, size)[1]
        if projections.left[0, 0] > 0:
            level = (
                Rectifier(Lens(p[:, :3], np.zeros(5), size), np.eye(3), p, size)
                for p in projections
            )
            yield Reading((Kind.RECTIFIED,), Pair(*level))


def judge(readings: list[Reading], matches: Matches) -> Verdict:
    verdicts, errors = [], []
    for reading in readings:
        rays = matches.rays(reading.rectifiers.map(lambda one: one.lens))
        rotations = reading.rectifiers.map(lambda one: one.rotation)
        fit = epipolar.fit_drift(rays, rotations)
        left_over = abs(fit.errors)
        # Whoever rectified a pair may have shifted its views, so only raw rays must meet in front.
        if Kind.RECTIFIED not in reading.kinds:
            left_over[epipolar.parallaxes(rays, rotations) < -_MAX_BEHIND] = np.inf
        fitting = int(np.count_nonzero(left_over < MAX_ERROR))
        verdicts.append(Verdict(reading, fit.parameters, fitting, len(left_over)))
        errors.append(left_over)
    is_true = np.min(errors, axis=0) < MAX_ERROR  # a false match seldom fits any reading

    def cost(index: int) -> float:
        verdict, mean = verdicts[index], errors[index][is_true].clip(0, _CAP).sum()
        drift = np.log1p((np.hypot(*verdict.tilt_and_roll) / _DRIFT_SCALE) ** 2)
        handicap = sum(kind.value for kind in verdict.reading.kinds)
        return float(np.log(_FLOOR + mean / max(is_true.sum(), 1)) + drift + handicap)

    return min(
        (verdicts[i] for i in np.argsort([*map(cost, range(len(verdicts)))])),
        key=lambda v: not v.fits,
    )
