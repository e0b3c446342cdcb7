"""No evidence, no claim: takes what the images do not decide out of the valid pixels."""

import math

import cv2
import numpy as np

from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.model.maps import Evidence, Maps, Tally, enlarged
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import level
from lestereo_gpu.model.support import unsupported, volume_lead
from lestereo_gpu.optimize.backend import Stages
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.stages.problem import Problem

_MOST_GUESSED, _LEAST_VALID = 0.5, 0.25  # of the present pixels; the first, in one piece
_NO_PARALLAX, _MOST_WITHOUT = 0.2, 0.97  # pixels, and the share of the valid ones within that of 0


def weigh_evidence(problem: Problem, maps: Maps, stages: Stages, journal: Journal) -> Evidence:
    photos, rough = problem.photos, problem.rough and problem.rough.left
    if problem.volumes:  # a user's costs may know what the images do not show
        low, cap = int(problem.span.low), problem.settings.volume_cap
        support = volume_lead(problem.volumes[0], low, cap, maps.disparity)
    else:
        support = stages.shared_detail(photos, maps.disparity, maps.valid)
    support, reduced = stages.sampled(support.shape, support, maps.disparity)
    blank = unsupported(support, reduced, photos.left.shape[1])
    ambiguous = rough.ambiguous if rough and rough.period is not None else None
    valid, guessed = stages.without_guesses(maps.valid, blank, ambiguous)
    maps = maps._replace(valid=valid)
    if problem.guess is not None:  # with nothing to hold them, the moves have smoothed it away
        maps = _with_guess(*stages.on_host((maps, guessed)), problem.guess)

    if not {"little-matched", "views-swapped"} & {warning.code for warning in journal.warnings}:
        blank |= ambiguous is not None and enlarged(ambiguous, blank.shape)
        if cause := _shortfall(
            stages.tally(maps.disparity, valid, _NO_PARALLAX), blank, photos.left
        ):
            journal.tell(StereoWarning("little-matched", cause))
    return Evidence(maps, photos.map(stages.picture), rough, photos.left.present, guessed)


def _with_guess(maps: Maps, guessed: np.ndarray, guess: np.ndarray) -> Maps:
    taken = guessed & ~np.isnan(guess)
    planes = np.where(taken[..., None], level(guess), maps.planes)
    return maps._replace(planes=planes, disparity=np.where(taken, guess, maps.disparity))


def _shortfall(valid: Tally, guessed: np.ndarray, photo: Photo) -> str | None:
    """`guessed` is reduced."""
    present = photo.sketch.present_at(guessed.shape)
    share = valid.pixels / max(photo.sketch.share_present * math.prod(photo.shape), 1)
    if share < _LEAST_VALID or _has_area(guessed & present, _MOST_GUESSED * present.sum()):
        return (
            f"only {share:.0%} of the image has a usable match, and the rest is a guess: "
            "it is blank, repeats itself, is not in both views, or lies outside the range"
        )
    if valid.near_zero > _MOST_WITHOUT * valid.pixels:
        return "the views show no parallax: they are of one camera, or all is too far away"
    return None


def _has_area(mask: np.ndarray, least: float) -> bool:
    if np.count_nonzero(mask) <= least:
        return False
    boxes = cv2.connectedComponentsWithStats(mask.view(np.uint8))[2]
    return bool(boxes[1:, cv2.CC_STAT_AREA].max() > least)
