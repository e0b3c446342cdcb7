"""No evidence, no claim: takes what the images do not decide out of the valid pixels."""

import cv2
import numpy as np

from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.model.maps import Maps, enlarged
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import level
from lestereo_gpu.model.support import shared_detail, unsupported, volume_lead
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.stages.cues import Evidence
from lestereo_gpu.stages.problem import Problem

_MOST_GUESSED, _LEAST_VALID = 0.5, 0.25  # of the present pixels; the first, in one piece
_NO_PARALLAX, _MOST_WITHOUT = 0.2, 0.97  # pixels, and the share of the valid ones within that of 0


def weigh_evidence(problem: Problem, maps: Maps, journal: Journal) -> Evidence:
    photos, shape = problem.photos, maps.valid.shape
    rough = problem.rough and problem.rough.left
    if problem.volumes:  # a user's costs may know what the images do not show
        low, cap = int(problem.span.low), problem.settings.volume_cap
        support = volume_lead(problem.volumes[0], low, cap, maps.disparity)
    else:
        support = shared_detail(photos, maps.disparity, maps.valid)
    guessed = unsupported(support, maps.disparity)
    if rough:
        guessed |= enlarged(rough.ambiguous, shape)
    maps = maps._replace(valid=maps.valid & ~guessed)
    if problem.guess is not None:  # with nothing to hold them, the moves have smoothed it away
        taken = guessed & ~np.isnan(problem.guess)
        planes = np.where(taken[..., None], level(problem.guess), maps.planes)
        maps = maps._replace(
            planes=planes, disparity=np.where(taken, problem.guess, maps.disparity)
        )
    warned = {"little-matched", "views-swapped"} & {warning.code for warning in journal.warnings}
    if not warned and (cause := _shortfall(maps, guessed, photos.left.present_at(shape))):
        journal.tell(StereoWarning("little-matched", cause))
    return Evidence(maps, photos.map(Photo.picture), rough, photos.left.present, guessed)


def _shortfall(maps: Maps, guessed: np.ndarray, present: np.ndarray) -> str | None:
    total, valid = int(np.count_nonzero(present)) or 1, int(np.count_nonzero(maps.valid))
    if valid < _LEAST_VALID * total or _has_area(guessed & present, _MOST_GUESSED * total):
        return (
            f"only {valid / total:.0%} of the image has a usable match, and the rest is a guess: "
            "it is blank, repeats itself, is not in both views, or lies outside the range"
        )
    if np.count_nonzero(maps.valid & (abs(maps.disparity) < _NO_PARALLAX)) > _MOST_WITHOUT * valid:
        return "the views show no parallax: they are of one camera, or all is too far away"
    return None


def _has_area(mask: np.ndarray, least: float) -> bool:
    if np.count_nonzero(mask) <= least:
        return False
    boxes = cv2.connectedComponentsWithStats(mask.view(np.uint8))[2]
    return bool(boxes[1:, cv2.CC_STAT_AREA].max() > least)
