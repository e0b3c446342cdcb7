"""The device's side of host cuts."""

import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.host_cuts import IN_FLIGHT
from lestereo_gpu.backends.cuda.slot import Slot
from lestereo_gpu.backends.cuda.tiling import Size, filtering, regions_within_watchdog
from lestereo_gpu.backends.cuda.unary import DeviceUnary, check_room, unary_bytes
from lestereo_gpu.errors import DeviceMemoryError
from lestereo_gpu.model.view import View
from lestereo_gpu.settings import Settings


class CudaCosts:
    def __init__(self, card: Card) -> None:
        self._card = card
        self._slots: list[Slot] = []
        self._unary: DeviceUnary | None = None

    def load(self, view: View, settings: Settings, regions: int, floats: int, fewest: int) -> int:
        card, self._settings = self._card, settings
        with card.active():
            check_room(card, [view], unary_bytes([view], settings))
            self._unary = DeviceUnary(card, view, settings)
            card.wait()  # the slots have streams of their own
            floats = min(floats, card.free_bytes() // (8 * IN_FLIGHT))
        while True:
            try:
                with card.active():
                    floats = max(floats, fewest)
                    self._slots = [Slot(card, regions, floats) for _ in range(IN_FLIGHT)]
                return floats
            except DeviceMemoryError:
                if floats == fewest:
                    raise
                floats //= 2

    def begin_group(self, size: int, width: int, height: int) -> int:
        self._blocks = filtering(self._settings, Size(width, height), self._card.shared_bytes)
        size = min(size, regions_within_watchdog(self._settings, self._blocks))
        while True:
            try:
                with self._card.active():
                    for slot in self._slots:
                        slot.reserve_spill(size * self._blocks.scratch_words)
                return size
            except DeviceMemoryError:
                if size == 1:
                    raise
                size //= 2

    def submit(self, slot: int, requests: np.ndarray, pitch: int) -> None:
        assert self._unary is not None
        with self._card.active():
            self._slots[slot].submit(self._unary, requests, pitch, self._blocks)

    def collect(self, slot: int, costs: np.ndarray) -> None:
        with self._card.active():
            self._slots[slot].collect(costs)

    def release(self) -> None:
        with self._card.active():
            while self._slots:
                self._slots.pop().drain()  # a queued copy must not outlive its buffers
            self._unary = None
        self._card.close()  # the pool cannot lend the slots' memory to other streams
