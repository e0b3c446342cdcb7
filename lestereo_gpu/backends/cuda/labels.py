"""The planes of one or both views on the device, with what their smoothness term needs."""

import math
from collections.abc import Sequence

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.structs import LABELINGS, address
from lestereo_gpu.backends.cuda.tiling import Blocks
from lestereo_gpu.model.smoothness import fill_weights
from lestereo_gpu.model.view import View
from lestereo_gpu.settings import Settings


def label_bytes(views: Sequence[View], settings: Settings) -> int:
    return 4 * len(views) * math.prod(views[0].shape) * (8 + settings.neighbors // 2)


class DeviceLabels:
    def __init__(self, card: Card, views: Sequence[View], settings: Settings) -> None:
        self._card, self.shape = card, views[0].shape
        self.arrays = [cupy.empty((*self.shape, 4), np.float32) for _ in views]  # a, b, c, cost
        self.dropped = card.upload(np.zeros(1, np.int32))  # moves, since the start
        self.argument, self._dropped_before = np.zeros((), LABELINGS), 0
        self._energies = cupy.empty((len(views), self.shape[0]), np.float32)
        self._constants = []
        for index, view in enumerate(views):
            weights = np.zeros((*self.shape, settings.neighbors // 2), np.float32)
            fill_weights(view.image, settings, weights)
            rough = None if view.rough is None else card.upload(np.asarray(view.rough, np.float32))
            self._constants.append((card.upload(weights), rough))
            self.argument["of"][index] = (
                *map(address, (self.arrays[index], *self._constants[index])),
                *(*self.shape[::-1], settings.neighbors),
                *(*view.span, view.margin, settings.smoothness_cap),
            )

    def energies(self) -> list[float]:
        """The wait for them also brings the count of dropped moves up to date."""
        card, blocks = self._card, Blocks(32, across=len(self.arrays))
        card.launch("row_energies", self.shape[0], blocks, self.argument, self._energies)
        rows, (dropped,) = card.download(self._energies, self.dropped)
        card.counts["dropped_moves"] += int(dropped) - self._dropped_before
        self._dropped_before = int(dropped)
        return list(map(float, rows.sum(axis=1, dtype=float)))

    def planes(self) -> list[np.ndarray]:
        copies = [cupy.empty((*self.shape, 3), np.float32) for _ in self.arrays]
        for labels, planes in zip(self.arrays, copies, strict=True):
            self._card.launch(
                "copy_planes", len(labels), Blocks(128), labels, self.shape[1], planes
            )
        return [planes.copy() for planes in self._card.download(*copies)]
