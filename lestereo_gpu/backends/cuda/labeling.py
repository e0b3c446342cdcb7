"""Device cuts: planes and costs stay on the card, and the host only queues launches."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.labels import DeviceLabels, label_bytes
from lestereo_gpu.backends.cuda.moves import Level, Moves
from lestereo_gpu.backends.cuda.unary import DeviceUnary, unary_bytes
from lestereo_gpu.model.view import Labels, View
from lestereo_gpu.optimize.grid import disjoint_groups, largest_group
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.settings import Settings

_TURNS_A_REPORT = 2  # the views take turns in the queue as often


def least_bytes(card: Card, views: Sequence[View], settings: Settings, visits: list[Visit]) -> int:
    a_move = max(Level(card, settings, visit, views[0].shape).bytes_a_move for visit in visits)
    return unary_bytes(views, settings) + label_bytes(views, settings) + 2 * len(views) * a_move


class DeviceLabeling:
    """The card is active only within each call, and never while the caller's code runs."""

    def __init__(self, card: Card, views: Sequence[View], settings: Settings) -> None:
        self._card, self._settings, self._shape = card, settings, views[0].shape
        self._unaries: list[DeviceUnary] = []
        self._labels: list[DeviceLabels] = []
        for view in views:
            view = view._replace(image=card.resident(view.image))
            self._unaries.append(DeviceUnary(card, view, settings, *self._unaries[:1]))
            self._labels.append(DeviceLabels(card, view, settings))
        self._dropped = 0

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """Each view has a stream, so the other fills the card while one waits for a slow cut."""
        card, shape, visit = self._card, self._shape, visits[min(visits)]  # their cells are alike
        level = Level(card, self._settings, visit, shape)
        with card.active():
            room = card.free_bytes() // 2 // len(visits) // level.bytes_a_move
            size = max(min(largest_group(visit.cell, *shape), level.most_moves, room), 1)
            # Both are made before either is queued: their buffers come from one stream's pool.
            work = {view: self._batches(view, own, level, size) for view, own in visits.items()}

        turns = max(map(len, work.values()))
        with card.two_streams() as streams:
            for first in range(0, turns, _TURNS_A_REPORT):
                with card.active():
                    for view, batches in work.items():
                        with streams[view]:
                            for batch in batches[first : first + _TURNS_A_REPORT]:
                                batch()
                yield min((first + _TURNS_A_REPORT) / turns, 1)

    def energies(self) -> list[float]:
        """The wait for them also brings the count of dropped moves up to date."""
        with self._card.active():
            arrays = [part for own in self._labels for part in (own.row_energies(), own.dropped)]
            found = self._card.download(*arrays)
        before, self._dropped = self._dropped, int(np.sum(found[1::2]))
        self._card.counts["dropped_moves"] += self._dropped - before
        return [float(rows.sum(dtype=float)) for rows in found[::2]]

    def labels(self) -> list[Labels]:
        with self._card.active():
            return [labels.split() for labels in self._labels]

    def _batches(
        self, view: int, visit: Visit, level: Level, size: int
    ) -> list[Callable[[], None]]:
        """Each queues the moves of up to `size` cells of one disjoint group."""
        if not (groups := list(disjoint_groups(visit.cell, *self._shape, visit.chosen))):
            return []
        moves = Moves(self._card, self._labels[view], level, size)
        make = moves.for_visit(
            self._unaries[view], visit, self._card.upload(np.concatenate(groups))
        )
        ends = itertools.pairwise([0, *itertools.accumulate(map(len, groups))])
        return [
            functools.partial(make, range(first, min(first + size, end)))
            for start, end in ends
            for first in range(start, end, size)
        ]
