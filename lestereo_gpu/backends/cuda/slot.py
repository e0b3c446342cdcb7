"""The buffers and the stream of one batch in flight."""

import cupy
import cupyx
import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.structs import REQUEST_WORDS
from lestereo_gpu.backends.cuda.tiling import Blocks
from lestereo_gpu.backends.cuda.unary import DeviceUnary


class Slot:
    """Planes go pinned -> device, and costs device -> pinned, all on the slot's own stream."""

    def __init__(self, card: Card, regions: int, floats: int) -> None:
        self._card, self._stream = card, cupy.cuda.Stream(non_blocking=True)
        self._done = cupy.cuda.Event(block=True, disable_timing=True)  # leaves the core to a worker
        with self._stream:
            self._requests = cupy.empty((regions, REQUEST_WORDS), np.int32)
            self._costs = cupy.empty(floats, np.float32)
        self._spill: cupy.ndarray | None = None
        self._pinned_requests = cupyx.empty_pinned((regions, REQUEST_WORDS), np.int32)
        self._pinned_costs = cupyx.empty_pinned(floats, np.float32)
        self._size = 0

    def reserve_spill(self, floats: int) -> None:
        """Call it only while nothing is in flight."""
        if floats > (0 if self._spill is None else self._spill.size):
            self._spill = None
            with self._stream:
                self._spill = cupy.empty(floats, np.float32)

    def submit(self, unary: DeviceUnary, requests: np.ndarray, pitch: int, blocks: Blocks) -> None:
        """Returns at once."""
        count = len(requests)
        self._size = count * pitch
        self._pinned_requests[:count] = requests
        with self._stream:
            self._card.send(self._pinned_requests[:count], self._requests[:count])
            unary.filtering(self._requests[:count], self._costs, pitch, blocks, self._spill)(count)
            self._card.fetch(self._costs[: self._size], self._pinned_costs[: self._size])
            self._done.record()

    def collect(self, costs: np.ndarray) -> None:
        """Wait for the last submission, and copy its costs out."""
        self._card.wait_for(self._done)
        costs[: self._size] = self._pinned_costs[: self._size]

    def drain(self) -> None:
        self._card.wait_for(self._stream)
