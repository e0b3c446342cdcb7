"""Decides whether a frame starts from the one before, and where it is matched anew."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.model.maps import Earlier
from lestereo_gpu.model.motion import Motion, Track, first_track, follow, grown
from lestereo_gpu.model.pair import VIEWS, Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.view import Due, FeatureTerm, Labels, View
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.frame import RESTART, Frame, Sequel
from lestereo_gpu.stages.problem import Problem
from lestereo_gpu.stages.ranges import beyond, look_widely

_MOST_CHANGED = 0.5  # of a view; with more, it is another scene
_MOST_DROP = 0.25  # pixels by which the views' rows may part
# Sizes are in pixels of the motion's small copy.
_RISES = ((5, 0.2), (13, 0.08))  # a window, and the most that its mean cost may have risen
_CONTEXT = 4  # around a change; at the image's edge, what was matched with little beside it
_DOUBT_WINDOW, _MOST_AGAINST, _LEAST_TRUSTED = 5, 0.25, 0.3


class Carried(NamedTuple):
    views: Pair[View]
    tracks: Pair[Track]
    earlier: Earlier | None = None


def can_carry(settings: Settings) -> bool:
    """Planes are checked against a new frame's features, which a volume lacks."""
    return settings.cost in ("robust", "color")


def follow_on(
    before: Frame, photos: Pair[Photo], backend: Backend, journal: Journal
) -> tuple[Pair[Photo], Sequel] | None:
    """The photos, warped as the frame before was. None if this one must be matched alone."""
    setup = before.setup
    if before.number + 1 == RESTART or not setup.is_sound:
        return None
    if setup.warp:
        photos = Pair(*map(backend.rectify, photos, setup.warp.rectifiers))
    if setup.offset:
        photos = Pair(photos.left, backend.align(photos.right, setup.offset))
    motions = Pair(*map(follow, before.tracks, photos))
    if max(motion.changed.mean() for motion in motions) > _MOST_CHANGED:
        cause = "the scene has changed"
    elif abs(motions.left.drop() - motions.right.drop()) * photos.left.shape[0] > _MOST_DROP:
        cause = "the views' rows have moved apart"
    elif _has_left_the_range(before, photos, motions.left, backend):
        cause = "something new lies outside the range"
    else:
        return photos, Sequel(before, motions)
    journal.tell(f"{cause}, so this frame is matched alone")
    return None


def carry(problem: Problem, views: Pair[View], backend: Backend, journal: Journal) -> Carried:
    """The views with the labels of the frame before, and with where moves are due."""
    if problem.sequel is None:
        return Carried(views, (problem.full or problem.photos).map(first_track))
    (before, motions), shape = problem.sequel, problem.photos.left.shape
    old, final = backend.recalled((before.labels, before.final))
    shifts = {view: motions[view].shifts(shape) for view in VIEWS if old[view]}
    labels = VIEWS.map(lambda view: (own := old[view]) and backend.carried(own, shifts[view]))

    def misfit(view: int) -> np.ndarray | None:
        term, rough = views[view].cost, problem.rough and problem.rough[view]
        assert isinstance(term, FeatureTerm)
        small = motions[view].changed.shape
        return None if (own := labels[view]) is None else backend.misfit(own, term, rough, small)

    dues = Pair(*map(_due, motions, backend.on_host(VIEWS.map(misfit))))
    journal.tell(f"{1 - dues.left.stale.mean():.0%} of the planes come from the frame before")
    assert labels.left is not None
    final = backend.carried(Labels(final, labels.left.costs), shifts[0]).planes
    return Carried(
        VIEWS.map(lambda v: views[v]._replace(labels=labels[v], due=labels[v] and dues[v])),
        VIEWS.map(lambda view: motions[view].track(dues[view].stale)),
        Earlier(labels.left.planes, final, dues.left.stale, problem.sequel.has_new_area()),
    )


def _due(motion: Motion, misfit: np.ndarray | None) -> Due:
    if misfit is None:
        return Due(motion.changed, motion.changed)
    rise = np.ascontiguousarray(misfit[..., 0])
    worse = np.any([cv2.blur(rise, (side, side)) > most for side, most in _RISES], axis=0)
    _, trusted, against = cv2.split(cv2.blur(misfit, (_DOUBT_WINDOW, _DOUBT_WINDOW)))
    # Where the images say little, each frame's noise says something else, and more moves pay.
    doubtful = (against > _MOST_AGAINST) | (trusted < _LEAST_TRUSTED)
    return Due(grown(motion.changed | worse, _CONTEXT), grown(doubtful, 1))


def _has_left_the_range(
    before: Frame, photos: Pair[Photo], motion: Motion, backend: Backend
) -> bool:
    if not motion.changed.any():
        return False
    span, light = before.setup.span, before.setup.settings.rough_paths == 4
    rough, sure = look_widely(photos, beyond(span, photos.left.shape[1]), backend, light, False)
    disparity, sure = backend.sampled(motion.changed.shape, rough.disparity, sure)
    low, high = span.widened(photos.left.shape[1] / rough.margin.shape[1] / 2)
    return bool((sure & motion.changed & ((disparity < low) | (disparity > high))).any())
