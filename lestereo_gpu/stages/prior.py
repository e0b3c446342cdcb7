"""Fits the user's prior to the sure matches, and lets it start what the rough match leaves open."""

from collections.abc import Iterator

import cv2
import numpy as np

from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.model.maps import enlarged
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import shrink
from lestereo_gpu.model.planes import coordinates
from lestereo_gpu.model.prior import Prior
from lestereo_gpu.optimize.backend import Stages
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.stages.problem import Problem

_SURE_MARGIN, _SURE_SUPPORT = 0.25, 0.75
_FEWEST_SURE, _SAMPLES, _TRIALS = 200, 4000, 100
_TOLERANCE = 1.5  # pixels of the rough match
_LEAST_AGREEMENT = 0.6
_BEND_PIXELS = 150  # of the grid on which a prior is bent


def with_prior(problem: Problem, stages: Stages, journal: Journal) -> Problem:
    """The problem with a better start, or as it is if the images contradict the prior."""
    if not ((prior := problem.prior) and problem.rough and problem.start):
        return problem
    (rough, starts), shape = (
        stages.on_host((problem.rough.left, problem.start)),
        problem.photos.left.shape,
    )
    start, margin = np.nan_to_num(starts.left), enlarged(rough.margin, shape)
    sure = (margin > _SURE_MARGIN) & ~enlarged(rough.ambiguous, shape)
    if not problem.volumes:
        support = stages.on_host(stages.shared_detail(problem.photos, start, margin > 0))
        sure &= enlarged(support, shape) > _SURE_SUPPORT
    tolerance = _TOLERANCE * shape[1] / rough.margin.shape[1]

    def fit(values: np.ndarray) -> tuple[np.ndarray, float]:
        if fitted := _fitted(values, start, sure, tolerance):
            return fitted
        if (stated := _as_stated(values, prior, problem)) is None:
            return values, 0.0
        errors = abs(stated - start)[sure & ~np.isnan(stated)]
        return stated, float(np.mean(errors < tolerance)) if len(errors) >= _FEWEST_SURE else np.inf

    guess, agreement = max(map(fit, _placed(prior, problem)), key=lambda found: found[1])
    if agreement < _LEAST_AGREEMENT:
        advice = "check that it is of the left view, the right way up, and of the stated kind"
        message = f"only {agreement:.0%} of the sure matches bear the prior out: {advice}"
        journal.tell(StereoWarning("prior-unused", message))
        return problem
    if agreement > 1:
        journal.tell("too few matches are sure to check the prior, so it is taken as it is")
    else:
        journal.tell(f"the prior agrees with {agreement:.0%} of the sure matches")
    guess = guess.clip(*problem.span)
    taken = ~sure & ~np.isnan(guess)
    left = np.where(taken, guess, starts.left)
    return problem._replace(start=Pair(left, _seen_from_right(left, starts.right)), guess=guess)


def _placed(prior: Prior, problem: Problem) -> Iterator[np.ndarray]:
    """Over the left image. For a raw pair it may be of the photograph, or of the rectified view."""
    yield prior.dense(problem.photos.left.shape)
    if problem.warp is not None:
        _, shape, rectifiers = problem.warp
        maps = (enlarged(one, problem.photos.left.shape) for one in rectifiers.left.maps())
        yield cv2.remap(prior.dense(shape), *maps, cv2.INTER_NEAREST, borderValue=np.nan)


def _as_stated(values: np.ndarray, prior: Prior, problem: Problem) -> np.ndarray | None:
    """As disparities without a fit, where its unit is known."""
    if prior.kind == "disparity":
        return values * np.float32(values.shape[1] / prior.nearness.shape[1])
    if prior.kind == "depth" and (camera := problem.camera):
        return values * np.float32(camera.focal * camera.baseline) - np.float32(camera.doffs)
    return None


def _fitted(
    values: np.ndarray, disparity: np.ndarray, sure: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float] | None:
    """As disparities, with the share of the sure matches that they explain."""
    usable, random = sure & ~np.isnan(values), np.random.default_rng(0)
    if np.count_nonzero(usable) < _FEWEST_SURE:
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
    errors = _best_line(scaled[y, x], wanted, 2 * tolerance, random)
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
    guess = _bent(np.asarray(guess, np.float32), disparity, usable, tolerance)
    rises = np.corrcoef(scaled[y, x].clip(0, 1), wanted)[0, 1] > 0.5
    return guess, float(np.mean(abs(guess[y, x] - wanted) < tolerance)) * bool(rises)


def _best_line(
    x: np.ndarray, y: np.ndarray, tolerance: float, random: "np.random.Generator"
) -> np.ndarray:
    """Its errors."""
    first, second = random.integers(len(x), size=(2, _TRIALS, 1))
    run = x[second] - x[first]
    slopes = (y[second] - y[first]) / np.where(abs(run) > 1e-3, run, np.inf)
    errors = y - y[first] - slopes * (x - x[first])
    return errors[(abs(errors) < tolerance).sum(axis=1).argmax()]


def _bent(
    guess: np.ndarray, disparity: np.ndarray, sure: np.ndarray, tolerance: float
) -> np.ndarray:
    """With what is left of the errors at the sure matches, spread smoothly over the image."""
    for reach in (3, 1):
        errors = np.nan_to_num(disparity - guess)
        near = sure & (abs(errors) < reach * tolerance)
        total, share = (
            shrink(part, _BEND_PIXELS) for part in (errors * near, near.astype(np.float32))
        )
        total, share = (cv2.GaussianBlur(part, (0, 0), 0.8) for part in (total, share))
        guess = guess + cv2.resize(
            total / (share + 0.002), guess.shape[::-1], None, 0, 0, cv2.INTER_CUBIC
        )
    return guess


def _seen_from_right(left: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """The left view's start, carried over; the right one's own where the left sees nothing."""
    y, x = np.nonzero(~np.isnan(left))
    nearest, width = np.full(left.shape, -np.inf, np.float32), left.shape[1]
    for column in (np.floor(x - left[y, x]).astype(int) + step for step in (0, 1)):
        seen = (column >= 0) & (column < width)
        np.maximum.at(nearest.ravel(), (y * width + column)[seen], left[y, x][seen])
    return np.where(np.isinf(nearest), rough, -nearest)
