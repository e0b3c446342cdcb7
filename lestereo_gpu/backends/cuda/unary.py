"""One view on the device, and the launch that computes a batch's unary costs."""

import math
from collections.abc import Sequence

import numpy as np
from cupy import ndarray

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.structs import SCENE, SIZE, address, record
from lestereo_gpu.backends.cuda.tiling import Blocks
from lestereo_gpu.errors import DeviceMemoryError
from lestereo_gpu.model.view import FeatureTerm, View, VolumeTerm, guide_colours
from lestereo_gpu.settings import Settings


def _terms(views: Sequence[View]) -> dict[int, np.ndarray]:
    """The arrays of the matching cost, by identity: two views may share them."""
    parts = (part for view in views for part in view.cost)
    return {id(part): part for part in parts if isinstance(part, np.ndarray)}


def _unsigned(term: np.ndarray) -> np.ndarray:
    """Only differences of features count, so the kernels take them with an offset."""
    return term + np.int16(1 << 14) if term.dtype == np.int16 else term


def _packed(colours: np.ndarray) -> np.ndarray:
    """Two words for three numbers from -1 to 1: see kernels/device/scene.cuh."""
    red, green, blue = (colours * np.float32(2**31)).astype(np.int32).transpose(2, 0, 1)
    return np.dstack([red & ~0x7FF | blue >> 21 & 0x7FF, green & ~0x7FF | blue >> 10 & 0x7FF])


def unary_bytes(views: Sequence[View], settings: Settings) -> int:
    words = len(views) * math.prod(views[0].shape) * (2 + 8 * (settings.aggregation == "guided"))
    return 4 * words + sum(array.nbytes for array in _terms(views).values())


def check_room(card: Card, views: Sequence[View], needed: int) -> None:
    if needed > (free := card.free_bytes()):
        volume = "the cost volume and " * isinstance(views[0].cost, VolumeTerm)
        raise DeviceMemoryError(
            f"{volume}the images need {math.ceil(needed / 2**20)} MB on the GPU, "
            f"which has {max(free, 0) >> 20} MB free"
        )


class DeviceUnary:
    """Its uploads are queued on the current stream. What `other` has uploaded is shared."""

    def __init__(
        self, card: Card, view: View, settings: Settings, other: "DeviceUnary | None" = None
    ) -> None:
        self._card, self._settings = card, settings
        self._terms: dict[int, ndarray] = other._terms if other else {}
        for key, array in _terms([view]).items():
            if key not in self._terms:
                self._terms[key] = card.upload(_unsigned(array))
        self._guides: list[ndarray] = []
        self._scene = np.zeros((), SCENE)
        self._set_guide(self._scene, view)
        self._set_term(self._scene, view.cost)

    def launch(
        self, requests: ndarray, costs: ndarray, pitch: int, blocks: Blocks, spill: ndarray | None
    ) -> None:
        """Queue the costs of N x 8 `requests`, each at its multiple of `pitch` in `costs`."""
        count, room = len(requests), 0 if spill is None else spill.size
        if costs.size < count * pitch or room < count * blocks.scratch_words:
            raise ValueError("the batch's buffers are too small")
        kind, arguments = self._settings.aggregation, [self._scene, requests, costs, pitch]
        if kind == "guided":
            arguments += [record(SIZE, *blocks.tile), spill if blocks.scratch_words else None]
        self._card.launch(f"{kind}_filter", count, blocks, *arguments)

    def _set_guide(self, scene: np.ndarray, view: View) -> None:
        settings, guide = self._settings, guide_colours(view.image)
        (scene["height"], scene["width"]), scene["radius"] = view.shape, settings.radius
        scene["falloff"], images = 255 / settings.gamma, {"guide": _packed(guide)}
        if settings.aggregation == "guided":
            statistics = native.guide_statistics(native.pad(guide), view.shape, settings, (1, 1))
            mean, inverse = statistics[..., :3, 0, 0], statistics[..., 3:9, 0, 0].view(np.int32)
            first = np.concatenate([_packed(mean), inverse[..., :2]], axis=-1)
            images["statistics"] = np.concatenate([first, inverse[..., 2:]])
        for name, image in images.items():
            self._guides.append(self._card.upload(image))
            scene[name] = address(self._guides[-1])

    def _set_term(self, scene: np.ndarray, term: FeatureTerm | VolumeTerm) -> None:
        if isinstance(term, FeatureTerm):
            scene["own"], scene["other"] = (address(self._terms[id(one)]) for one in term[:2])
            scene["weights"], scene["caps"] = term.weights, term.caps
        else:
            scene["volume"], scene["layers"] = address(self._terms[id(term.costs)]), len(term.costs)
            scene["first"], scene["direction"] = term.first, term.direction
            scene["borrowed"], scene["volume_cap"] = term.borrowed, term.cap
