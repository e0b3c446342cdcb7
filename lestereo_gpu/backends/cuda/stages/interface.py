"""The stages of one card, as `Stages`."""

from collections.abc import Callable
from typing import Any

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.stages import (
    confidence,
    evidence,
    filters,
    photos,
    postprocess,
    rasters,
    rough_match,
    sequence,
    views,
)
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.raster import Raster


def _on_card(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: "DeviceStages", *arguments: Any) -> Any:
        with self._card.active():
            return function(self._card, *arguments)

    return method


class DeviceStages:
    def __init__(self, card: Card) -> None:
        self._card = card

    rectify = _on_card(photos.rectify)
    align = _on_card(photos.align)
    shrunk = _on_card(photos.shrunk)
    picture = _on_card(photos.picture)
    sure_patches = _on_card(rough_match.sure)
    filled = _on_card(rough_match.filled)
    in_settled_period = _on_card(rough_match.in_settled_period)
    rough_match = _on_card(rough_match.rough_match)
    features = _on_card(views.robust_term)
    carried = _on_card(sequence.carried)
    misfit = _on_card(sequence.misfit)
    level = _on_card(views.level)
    disparities = _on_card(views.disparities)
    postprocess = _on_card(postprocess.postprocess)
    shared_detail = _on_card(evidence.shared_detail)
    without_guesses = _on_card(evidence.without_guesses)
    confidence = _on_card(confidence.confidence)
    tally = _on_card(filters.tally)
    sampled = _on_card(filters.sampled)
    on_host = _on_card(filters.on_host)

    def photos(self, given: Pair[Raster], /) -> Pair[Photo]:
        events = rasters.awaited(given, self._card)  # before our stream becomes the current one
        with self._card.active():
            for event in events:
                self._card.follow(event)
            return rasters.photos(self._card, given)
