"""Device cuts: planes and costs stay on the card, and the host only queues launches."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.labels import DeviceLabels, label_bytes
from lestereo_gpu.backends.cuda.moves import Level, Moves
from lestereo_gpu.backends.cuda.structs import GROUP, record
from lestereo_gpu.backends.cuda.unary import DeviceUnary, check_room, unary_bytes
from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.backend import Labeling
from lestereo_gpu.optimize.grid import PERIOD, disjoint_groups, grid_shape, largest_group
from lestereo_gpu.optimize.schedule import Visit, plan
from lestereo_gpu.settings import Settings


class DeviceCutsBackend(CpuBackend):
    """The CPU's stages around an optimiser on the device."""

    name, cuts = "cuda", "device"

    def __init__(self, settings: Settings, card: Card) -> None:
        super().__init__(settings)
        self._card, self.counts = card, card.counts

    def setup(self) -> None:
        """It needs no pool."""

    def takes_together(self, views: Sequence[View], settings: Settings) -> bool:
        iterations = plan(settings, 0, views[0].shape, views[0].span)
        visits = [visit for iteration in iterations for visit in iteration.visits]
        with self._card.active():
            return self._least_bytes(views, settings, visits) <= self._card.free_bytes()

    @contextlib.contextmanager
    def open(
        self, views: Sequence[View], settings: Settings, visits: list[Visit]
    ) -> Iterator[Labeling]:
        with self._card.active():
            check_room(self._card, views, self._least_bytes(views, settings, visits))
            labeling = DeviceLabeling(self._card, views, settings)
        yield labeling

    def close(self) -> None:
        self._card.close()

    def _least_bytes(self, views: Sequence[View], settings: Settings, visits: list[Visit]) -> int:
        levels = (Level(self._card, settings, visit, views[0].shape) for visit in visits)
        a_move = max(level.bytes_a_move for level in levels)
        return unary_bytes(views, settings) + label_bytes(views, settings) + 2 * a_move


class DeviceLabeling:
    """The card is active only within each call, and never while the caller's code runs."""

    def __init__(self, card: Card, views: Sequence[View], settings: Settings) -> None:
        self._card, self._settings = card, settings
        self.unary = DeviceUnary(card, views, settings)
        self.labels = DeviceLabels(card, views, settings)

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """The views' visits differ only in their keys, so each launch takes the cells of all."""
        card, shape, visit = self._card, self.labels.shape, visits[min(visits)]
        level, keys = (
            Level(card, self._settings, visit, shape),
            [visit.key, visits[max(visits)].key],
        )
        with card.active():
            wanted = min(len(visits) * largest_group(visit.cell, *shape), level.most_moves)
            size = max(min(wanted, card.free_bytes() // 2 // level.bytes_a_move), 1)
            moves = Moves(card, self.labels, level, size)

        done, total = 0, len(visits) * math.prod(grid_shape(visit.cell, *shape))
        for corners in disjoint_groups(visit.cell, *shape):
            cells = len(corners)
            end = (max(visits) + 1) * cells
            for first in range(min(visits) * cells, end, size):
                count = min(size, end - first)
                with card.active():
                    group = batch_of_cells(visit, keys, corners, first)
                    moves.make(self.unary, group, count, visit.steps)
                done += count
                yield done / total

    def energies(self) -> list[float]:
        with self._card.active():
            return self.labels.energies()

    def planes(self) -> list[np.ndarray]:
        with self._card.active():
            return self.labels.planes()


def batch_of_cells(visit: Visit, keys: list[int], corners: np.ndarray, first: int) -> np.ndarray:
    """Group in kernels/propose_planes.cu."""
    period = PERIOD * visit.cell
    columns = (corners[-1, 0] - corners[0, 0]) // period + 1
    lattice = *corners[0], period, columns, len(corners), visit.cell
    return record(GROUP, keys, *lattice, first, visit.rule)
