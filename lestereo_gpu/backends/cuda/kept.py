"""The arrays that Results keep on a card."""

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.stages.interface import DeviceStages
from lestereo_gpu.backends.cuda.stages.photos import device_photo
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.remote import Remote, mapped
from lestereo_gpu.optimize.backend import COUNTS

_everything, _listing = weakref.WeakSet["Kept"](), threading.Lock()


class Keeper:
    """It has a stream of its own, so that a Result can be read during the next match. That also
    gives it a part of CuPy's pool, so that a Result never pins down a match's large blocks."""

    def __init__(self, card: Card) -> None:
        self.card, self._turn = card.sibling(), threading.RLock()

    @contextlib.contextmanager
    def working(self, counts: dict[str, int]) -> Iterator[Card]:
        with self._turn, self.card.active():
            self.card.counts = counts
            yield self.card

    def keep(self, maker: Card, data: Any, counts: dict[str, int] | None = None) -> Any:
        """With copies of the device's arrays in it. It waits for their maker, which is active."""
        counts, copies = counts or dict.fromkeys(COUNTS, 0), dict[int, Kept]()

        def keep(item: Any) -> Any:
            if isinstance(item, Photo):
                return Photo(keep(item.colours), keep(item.present))
            if isinstance(item, cupy.ndarray) and id(item) not in copies:
                maker.copy(item, own := cupy.empty(item.shape, item.dtype))
                copies[id(item)] = Kept(self, own, counts)
            return copies.get(id(item), item)

        with self.working(counts):
            data = mapped(keep, data)
        maker.wait()
        with _listing:
            _everything.update(copies.values())
        return data


class Kept(Remote):
    def __init__(self, keeper: Keeper, array: Any, counts: dict[str, int]) -> None:
        self._keeper, self._array = keeper, array
        self.shape, self.counts = array.shape, counts
        self._fetched: np.ndarray | None = None

    def fetched(self) -> np.ndarray:
        if self._fetched is None:
            with self._keeper.working(self.counts) as card:
                if self._fetched is None:
                    self._fetched = card.download(self._array)[0].copy()
        return self._fetched

    def copied(self) -> cupy.ndarray:
        with cupy.cuda.Device(self._keeper.card.number):
            stream = cupy.cuda.get_current_stream()
        with self._keeper.working(self.counts) as card, stream:
            source = self.on(card)
            array = cupy.empty(source.shape, source.dtype)
            array.data.copy_from_device_async(source.data, source.nbytes, stream)
            card.wait_for(stream)
        return array

    def derived(self, function: Callable[[Any, Any], Any], data: Any) -> Any:
        with self._keeper.working(self.counts) as card:
            found = function(DeviceStages(card), lent(card, data))
            return self._keeper.keep(card, found, self.counts)

    def on(self, card: Card) -> cupy.ndarray:
        """For use on that card's stream."""
        if (array := self._array) is None or card.number != self._keeper.card.number:
            return card.upload(self.fetched())
        card.hold(array)
        return array

    def leave(self, device: int) -> None:
        if device == self._keeper.card.number:
            self.fetched()
            self._array = None


def lent(card: Card, data: Any) -> Any:
    """What a Result keeps, as the card's stages take it."""

    def lend(item: Any) -> Any:
        if isinstance(item, Photo):
            return device_photo(card, *map(card.resident, map(lend, (item.colours, item.present))))
        return item.on(card) if isinstance(item, Kept) else item

    return mapped(lend, data)


def make_room(device: int) -> None:
    """Moves all Results to the host, so that collecting them never fills the card."""
    with _listing:
        everything = list(_everything)
    for array in everything:
        array.leave(device)
