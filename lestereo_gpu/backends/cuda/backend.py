"""A whole match on the device."""

import math
from typing import Any

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.device_cuts import DeviceCutsBackend, DeviceOptimizer
from lestereo_gpu.backends.cuda.kept import Keeper, lent, make_room
from lestereo_gpu.backends.cuda.source import STAGES
from lestereo_gpu.backends.cuda.stages.interface import DeviceStages
from lestereo_gpu.backends.cuda.stages.rough_match import path_bytes
from lestereo_gpu.optimize.backend import Backend, Search
from lestereo_gpu.settings import Settings

# Bytes a pixel: of a match with its Result, and of what lies beside the rough match's paths.
_MATCH_BYTES, _PHOTO_BYTES = 280, 110


class DeviceBackend(DeviceOptimizer, DeviceStages):
    def __init__(self, card: Card) -> None:
        super().__init__(card)
        self._keeper = Keeper(card)

    def suited_to(self, settings: Settings) -> Backend:
        """Volumes, networks, second opinions and the paper's cost and fill have no kernels."""
        is_plain = settings.start != "mccnn" and not settings.second_opinions
        if is_plain and (settings.cost, settings.fill) == ("robust", "around"):
            return self
        return DeviceCutsBackend(settings, self._card)

    def setup(self) -> None:
        with self._card.active():
            self._card.compile(*STAGES)

    def check_room(self, shape: tuple[int, int], search: Search, scale: float) -> None:
        card, pixels = self._card, math.prod(shape)
        needed = max(
            int(min(_PHOTO_BYTES + _MATCH_BYTES * scale**2, _MATCH_BYTES) * pixels),
            _PHOTO_BYTES * pixels + path_bytes(shape, search),
        )
        with card.active():
            if card.free_bytes() < 2 * needed:  # with less, fewer moves go into a launch
                make_room(card.number)
            card.check_room(needed, f"a {shape[1]}x{shape[0]} pair needs about")

    def kept(self, data: Any) -> Any:
        with self._card.active():
            return self._keeper.keep(self._card, data)

    def recalled(self, data: Any) -> Any:
        with self._card.active():
            return lent(self._card, data)
