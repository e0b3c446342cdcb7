"""The matching cost that the settings name, and with it the problem of each view."""

import numpy as np

from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.model.pair import NEARER, VIEWS, Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.view import FeatureTerm, View, VolumeTerm
from lestereo_gpu.model.volume import Volume, typical_best_cost, without_missing
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.runtime.journal import Journal, Report
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.problem import Problem

_RANGE_PADDING = 1  # a surface at the end of the range would otherwise refuse most planes
_STRICT_MARGIN = 5.0  # pixels around which a plane must stay in a strict range


def costs(problem: Problem, backend: Backend, report: Report) -> Pair[View]:
    photos, span, settings = problem.photos, problem.span, problem.settings
    terms = _terms(problem, backend, report)
    margin = _STRICT_MARGIN if settings.strict_range else 0.0
    if not settings.strict_range and span.layers > 1:
        span = span.widened(_RANGE_PADDING)

    def view(index: int) -> View:
        image, rough = photos[index].colours, problem.start[index] if problem.start else None
        return View(index, image, span.seen_from(index), terms[index], rough, margin)

    return VIEWS.map(view)


def _terms(problem: Problem, backend: Backend, report: Report) -> Pair[FeatureTerm | VolumeTerm]:
    (photos, span, settings), volumes = problem[:3], problem.volumes
    if settings.cost in ("color", "robust"):
        term = backend.features(photos, settings)
        return Pair(term, term._replace(own=term.other, other=term.own))
    low, cap = int(span.low), settings.volume_cap
    if problem.network is not None:
        volume = problem.network.volume(photos.map(lambda photo: photo.grey), span, report)
        volumes = [without_missing(volume, low, photos, cap)]
    right = VolumeTerm(volumes[-1], -low, -1, len(volumes) == 1, cap)
    return Pair(VolumeTerm(volumes[0], low, 1, False, cap), right)


def usable_layers(
    volume: Volume, view: int, photos: Pair[Photo], settings: Settings, journal: Journal
) -> np.ndarray:
    """Those of a user's volume that the settings' range covers, checked."""
    low, high = settings.min_disparity or 0, settings.max_disparity or 0
    (given, name), layers = volume, high - low + 1
    if len(given) < layers or max(-low, high) >= given.shape[2]:
        raise InputError(
            f"{name} has shape {given.shape} ({given.nbytes} bytes), expected "
            f"{(layers, *given.shape[1:])} ({layers * given[0].nbytes} bytes) for the disparities "
            f"{low} to {high}, which must all be below the width: set the range it was made for "
            "(--min-disparity, --max-disparity)"
        )
    if len(given) > layers:
        journal.tell(f"using the first {layers} of the {len(given)} disparities in {name}")
    usable = without_missing(given[:layers], low, photos, settings.volume_cap, view)
    present = photos[view].present_at(usable.shape[1:])
    typical = typical_best_cost(Volume(usable, name), low, NEARER[view], present)
    if typical >= settings.volume_cap:
        message = (
            f"most pixels' best cost in {name} is {typical:.3g} or more, but costs are capped at "
            f"{settings.volume_cap:g}: raise volume_cap and smoothness (in --config), "
            "or scale the volume to 0..1"
        )
        journal.tell(StereoWarning("volume-above-cap", message))
    return usable
