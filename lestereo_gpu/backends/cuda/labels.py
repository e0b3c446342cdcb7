"""The planes of one view on the device, with what their smoothness term needs."""

import math
from collections.abc import Sequence

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.structs import LABELING, address, record
from lestereo_gpu.backends.cuda.tiling import Blocks
from lestereo_gpu.model.view import Labels, View
from lestereo_gpu.settings import Settings


def label_bytes(views: Sequence[View], settings: Settings) -> int:
    return 4 * len(views) * math.prod(views[0].shape) * (8 + settings.neighbors // 2)


class DeviceLabels:
    """Every method only queues work."""

    def __init__(self, card: Card, view: View, settings: Settings) -> None:
        self._card, (height, width) = card, view.shape
        self.array = cupy.empty((height, width, 4), np.float32)  # a, b, c and the unary cost
        self.dropped = card.upload(np.zeros(1, np.int32))  # moves, since the start
        if view.labels is not None:
            card.draw("join_labels", view.shape, *view.labels, self.array)
        self._weights = cupy.empty((height, width * settings.neighbors // 2), np.float32)
        contrast = settings.smoothness, settings.gamma, settings.smoothness_floor
        card.draw("pair_weights", self._weights.shape, view.image, *contrast, self._weights)
        self._rough = card.resident(view.rough)
        pointers = map(address, (self.array, self._weights, self._rough))
        limits = *view.span, view.margin, settings.smoothness_cap
        self.argument = record(LABELING, *pointers, width, height, settings.neighbors, *limits)

    def row_energies(self) -> cupy.ndarray:
        rows = cupy.empty(len(self.array), np.float32)
        self._card.launch("row_energies", len(rows), Blocks(32), self.argument, rows)
        return rows

    def split(self) -> Labels:
        return Labels(*self._card.draw("split_labels", self.array.shape, self.array))
