"""The planes of one view on the device, with what their smoothness term needs."""

import math
from collections.abc import Sequence

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.structs import LABELING, address, record
from lestereo_gpu.backends.cuda.tiling import Blocks
from lestereo_gpu.model.smoothness import fill_weights
from lestereo_gpu.model.view import View
from lestereo_gpu.settings import Settings


def label_bytes(views: Sequence[View], settings: Settings) -> int:
    return 4 * len(views) * math.prod(views[0].shape) * (8 + settings.neighbors // 2)


class DeviceLabels:
    """Every method only queues work."""

    def __init__(self, card: Card, view: View, settings: Settings) -> None:
        self._card, (height, width) = card, view.shape
        weights = np.zeros((height, width, settings.neighbors // 2), np.float32)
        fill_weights(view.image, settings, weights)
        self.array = cupy.empty((height, width, 4), np.float32)  # a, b, c and the unary cost
        self.dropped = card.upload(np.zeros(1, np.int32))  # moves, since the start
        self._weights = card.upload(weights)
        self._rough = None if view.rough is None else card.upload(np.asarray(view.rough, "f4"))
        pointers = map(address, (self.array, self._weights, self._rough))
        limits = *view.span, view.margin, settings.smoothness_cap
        self.argument = record(LABELING, *pointers, width, height, settings.neighbors, *limits)

    def row_energies(self) -> cupy.ndarray:
        rows = cupy.empty(len(self.array), np.float32)
        self._card.launch("row_energies", len(rows), Blocks(32), self.argument, rows)
        return rows

    def planes(self) -> cupy.ndarray:
        height, width, _ = self.array.shape
        planes = cupy.empty((height, width, 3), np.float32)
        self._card.launch("copy_planes", height, Blocks(128), self.array, width, planes)
        return planes
