"""One view on the device, and the launch that computes a batch's unary costs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from cupy import empty, ndarray

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.launcher import Launch
from lestereo_gpu.backends.cuda.structs import SCENE, SIZE, address, record
from lestereo_gpu.backends.cuda.tiling import Blocks
from lestereo_gpu.model.view import FeatureTerm, View, VolumeTerm
from lestereo_gpu.settings import Settings


def _terms(views: Sequence[View]) -> dict[int, Any]:
    """The arrays of the matching cost, by identity: two views may share them."""
    parts = (part for view in views for part in view.cost)
    return {id(part): part for part in parts if isinstance(part, np.ndarray | ndarray)}


def _as_read(term: Any) -> Any:
    """Only differences of features count, so the kernels take them with an offset."""
    return term + np.int16(1 << 14) if term.dtype == np.int16 else term


def unary_bytes(views: Sequence[View], settings: Settings) -> int:
    """With what it takes to make the guide, which is one view's at a time."""
    is_guided = settings.aggregation == "guided"
    words = math.prod(views[0].shape) * (len(views) * (2 + 8 * is_guided) + 3 + 9 * is_guided)
    return 4 * words + sum(a.nbytes for a in _terms(views).values() if isinstance(a, np.ndarray))


def check_room(card: Card, views: Sequence[View], needed: int) -> None:
    volume = "the cost volume and " * isinstance(views[0].cost, VolumeTerm)
    card.check_room(needed, f"{volume}the images need")


class DeviceUnary:
    """Its uploads are queued on the current stream. What `other` has uploaded is shared."""

    def __init__(
        self, card: Card, view: View, settings: Settings, other: "DeviceUnary | None" = None
    ) -> None:
        self._card, self._settings = card, settings
        self._terms: dict[int, ndarray] = other._terms if other else {}
        for key, array in _terms([view]).items():
            if key not in self._terms:
                self._terms[key] = card.resident(_as_read(array))
        self._guides: list[ndarray] = []
        self._scene = np.zeros((), SCENE)
        self._set_guide(self._scene, view)
        self._set_term(self._scene, view.cost)

    def filtering(
        self, requests: ndarray, costs: ndarray, pitch: int, blocks: Blocks, spill: ndarray | None
    ) -> Launch:
        """For the costs of N x 8 `requests`, each at its multiple of `pitch` in `costs`."""
        count, room = len(requests), 0 if spill is None else spill.size
        if costs.size < count * pitch or room < count * blocks.scratch_words:
            raise ValueError("the batch's buffers are too small")
        kind, arguments = self._settings.aggregation, [self._scene, requests, costs, pitch]
        if kind == "guided":
            arguments += [record(SIZE, *blocks.tile), spill if blocks.scratch_words else None]
        return self._card.bound(f"{kind}_filter", blocks, *arguments)

    def _set_guide(self, scene: np.ndarray, view: View) -> None:
        card, settings, colours = self._card, self._settings, self._card.resident(view.image)
        (scene["height"], scene["width"]), scene["radius"] = view.shape, settings.radius
        self._guides.append(card.draw("pack_guide", view.shape, colours))
        scene["falloff"], scene["guide"] = 255 / settings.gamma, address(self._guides[-1])
        if settings.aggregation == "guided":
            self._guides.append(statistics := empty((2, *view.shape, 4), np.float32))
            rows = card.draw("row_spreads", view.shape, colours, settings.radius)
            window = settings.radius, settings.epsilon
            card.draw("guide_statistics", view.shape, rows, *window, *statistics)
            scene["statistics"] = address(statistics)

    def _set_term(self, scene: np.ndarray, term: FeatureTerm | VolumeTerm) -> None:
        if isinstance(term, FeatureTerm):
            scene["own"], scene["other"] = (address(self._terms[id(one)]) for one in term[:2])
            scene["weights"], scene["caps"] = term.weights, term.caps
        else:
            scene["volume"], scene["layers"] = address(self._terms[id(term.costs)]), len(term.costs)
            scene["first"], scene["direction"] = term.first, term.direction
            scene["borrowed"], scene["volume_cap"] = term.borrowed, term.cap
