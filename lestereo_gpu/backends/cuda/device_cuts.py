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
        return unary_bytes(views, settings) + label_bytes(views, settings) + 2 * len(views) * a_move


class DeviceLabeling:
    """The card is active only within each call, and never while the caller's code runs."""

    def __init__(self, card: Card, views: Sequence[View], settings: Settings) -> None:
        self._card, self._settings, self._shape = card, settings, views[0].shape
        self.unaries = [first := DeviceUnary(card, views[0], settings)]
        self.unaries += [DeviceUnary(card, view, settings, first) for view in views[1:]]
        self.labels = [DeviceLabels(card, view, settings) for view in views]
        self._dropped = 0

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """Each view has a stream, so the other fills the card while one waits for a slow cut."""
        card, shape, visit = self._card, self._shape, visits[min(visits)]  # only their keys differ
        level = Level(card, self._settings, visit, shape)
        with card.active():
            room = card.free_bytes() // 2 // len(visits) // level.bytes_a_move
            size = max(min(largest_group(visit.cell, *shape), level.most_moves, room), 1)
            moves = {view: Moves(card, self.labels[view], level, size) for view in visits}

        done, total = 0, math.prod(grid_shape(visit.cell, *shape))
        with card.two_streams() as streams:
            for corners in disjoint_groups(visit.cell, *shape):
                for first in range(0, len(corners), size):
                    count = min(size, len(corners) - first)
                    for view, own in visits.items():
                        with card.active(), streams[view]:
                            batch = batch_of_cells(own, corners, first)
                            moves[view].make(self.unaries[view], batch, count, own.steps)
                    done += count
                    yield done / total

    def energies(self) -> list[float]:
        """The wait for them also brings the count of dropped moves up to date."""
        with self._card.active():
            arrays = [part for own in self.labels for part in (own.row_energies(), own.dropped)]
            found = self._card.download(*arrays)
        before, self._dropped = self._dropped, int(np.sum(found[1::2]))
        self._card.counts["dropped_moves"] += self._dropped - before
        return [float(rows.sum(dtype=float)) for rows in found[::2]]

    def planes(self) -> list[np.ndarray]:
        with self._card.active():
            found = self._card.download(*(labels.planes() for labels in self.labels))
        return [planes.copy() for planes in found]


def batch_of_cells(visit: Visit, corners: np.ndarray, first: int) -> np.ndarray:
    """Group in kernels/propose_planes.cu."""
    period = PERIOD * visit.cell
    columns = (corners[-1, 0] - corners[0, 0]) // period + 1
    lattice = *corners[0], period, columns, visit.cell
    return record(GROUP, visit.key, *lattice, first, visit.rule)
