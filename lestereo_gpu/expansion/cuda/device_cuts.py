"""Device cuts: planes and costs stay on the GPU, and the host only queues launches."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.expansion.cuda.moves import DeviceLabels, MovePlan, Moves
from lestereo_gpu.expansion.cuda.unary import DeviceUnary, check_room, guide_bytes, upload_bytes
from lestereo_gpu.expansion.grid import disjoint_groups, grid_shape, largest_group
from lestereo_gpu.expansion.problem import Labeling, Problem, View
from lestereo_gpu.expansion.schedule import Visit, plan_level, pyramid_levels
from lestereo_gpu.settings import Level, Settings

_TURNS_A_REPORT = 2  # the views take turns in the queue as often


class DeviceOptimizer:
    def __init__(self, device: CudaDevice) -> None:
        self._device = device
        self._dropped: Array | None = None  # moves, since the match began

    def setup(self) -> None:
        self._dropped = None

    def takes_both(self, views: Sequence[View], settings: Settings) -> bool:
        """Whether the finest level of both fits, which needs the most."""
        shape, stream = views[0].colours.size, self._device.stream
        levels = pyramid_levels(settings, shape)
        plan = plan_level(settings, shape, len(levels) - 1, 0, views[0].disparity_range)
        visits = [visit for iteration in plan for visit in iteration.visits]
        needed = self._min_bytes(levels[-1], settings, visits, shape, len(views))
        needed += upload_bytes(self._device, [view.cost for view in views])
        with stream.active():
            return needed <= stream.free_bytes()

    @contextlib.contextmanager
    def open(
        self, problems: Sequence[Problem], settings: Settings, visits: list[Visit]
    ) -> Iterator[Labeling]:
        device, (level, cost, *_) = self._device, problems[0]
        needed = self._min_bytes(level, settings, visits, cost.size, len(problems))
        check_room(device, [problem.cost for problem in problems], needed)
        self._dropped = self._dropped or device.put(np.zeros(1, np.int32))
        yield DeviceLabeling(device, problems, settings, self._dropped)

    def cancel(self) -> None:
        """`expand` never waits."""

    def close(self) -> None:
        self._dropped = None

    def _min_bytes(
        self,
        level: Level,
        settings: Settings,
        visits: list[Visit],
        size: tuple[int, int],
        views: int,
    ) -> int:
        """The memory of one level of an image of that size, with two moves at a time."""
        shape, shared_bytes = grid_shape(level.block, *size), self._device.stream.shared_bytes
        plans = (MovePlan(shared_bytes, level, settings, visit, shape) for visit in visits)
        a_view = 4 * math.prod(shape) * 7 + 2 * max(plan.bytes_a_move for plan in plans)
        return views * a_view + guide_bytes(level, settings, shape, views)


class DeviceLabeling:
    """The stream is active only within each call, and never while the caller's code runs."""

    def __init__(
        self, device: CudaDevice, problems: Sequence[Problem], settings: Settings, dropped: Array
    ) -> None:
        self._device, self._settings, self._dropped = device, settings, dropped
        self._level, self._shape = problems[0].level, problems[0].shape
        self._unaries = [DeviceUnary(device, problem, settings) for problem in problems]
        self._labels = [DeviceLabels(device, problem, settings) for problem in problems]

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """Each view has a stream, so the other fills the GPU while one waits for a slow cut."""
        stream, shape, visit = self._device.stream, self._shape, visits[min(visits)]
        plan = MovePlan(stream.shared_bytes, self._level, self._settings, visit, shape)
        with stream.active():
            room = stream.free_bytes() // 2 // len(visits) // plan.bytes_a_move
            size = max(
                min(largest_group(visit.cell, *shape, visit.period), plan.max_moves, room), 1
            )
            # Both are made before either is queued: their buffers come from one stream's pool.
            work = {view: self._batches(view, own, plan, size) for view, own in visits.items()}

        turns = max(map(len, work.values()))
        with stream.two_streams() as streams:
            for first in range(0, turns, _TURNS_A_REPORT):
                with stream.active():
                    for view, batches in work.items():
                        with streams[view]:
                            for batch in batches[first : first + _TURNS_A_REPORT]:
                                batch()
                yield min((first + _TURNS_A_REPORT) / turns, 1)

    def energies(self) -> list[float]:
        """The wait for them also brings the count of dropped moves up to date."""
        with self._device.stream.active():
            rows = [labels.row_energies() for labels in self._labels]
        dropped, *energies = self._device.get(self._dropped, *rows)
        self._device.stream.counts["dropped_moves"] = int(dropped[0])
        return [float(own.sum(dtype=float)) for own in energies]

    def planes(self) -> list[Array]:
        return [labels.planes() for labels in self._labels]

    def _batches(
        self, view: int, visit: Visit, plan: MovePlan, size: int
    ) -> list[Callable[[], None]]:
        """Functions that each queue the moves of up to `size` cells of one disjoint group."""
        groups = disjoint_groups(visit.cell, *self._shape, visit.period)
        batch = Moves(self._device, self._labels[view], plan, size, self._dropped)
        make = batch.for_visit(self._unaries[view], visit, self._device.put(np.concatenate(groups)))
        ends = itertools.pairwise([0, *itertools.accumulate(map(len, groups))])
        return [
            functools.partial(make, range(first, min(first + size, end)))
            for start, end in ends
            for first in range(start, end, size)
        ]
