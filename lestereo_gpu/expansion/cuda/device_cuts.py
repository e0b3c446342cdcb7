"""Device cuts: planes and costs stay on the GPU, and the host only queues launches."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.device.structs import STRUCTS, LaunchShape, record
from lestereo_gpu.expansion.cuda import tiling
from lestereo_gpu.expansion.cuda.labels import DeviceLabels
from lestereo_gpu.expansion.cuda.moves import MoveBatch, MovePlan
from lestereo_gpu.expansion.cuda.unary import (
    DeviceUnary,
    check_room,
    guide_bytes,
    pack_blocks,
    upload_bytes,
)
from lestereo_gpu.expansion.grid import grid_shape, largest_group
from lestereo_gpu.expansion.problem import Labeling, Problem, View
from lestereo_gpu.expansion.schedule import Proposer, Step, Visit, plan_level, pyramid_levels
from lestereo_gpu.settings import Level, Settings

_TURNS_A_REPORT = 2  # the views take turns in the queue as often
_LAUNCHES_A_REPORT = 16  # of the fused kernel


class DeviceOptimizer:
    """Without `fuses`, every level takes a kernel for each part of a move, as filtered ones do. The
    self-test turns that and `pools_ahead` off, to reach every path."""

    def __init__(self, device: CudaDevice, fuses: bool = True, pools_ahead: bool = True) -> None:
        self.device, self.fuses, self.pools_ahead = device, fuses, pools_ahead
        self.bounded: Array | None = None
        self.upload_steps = functools.lru_cache(64)(self._upload_steps)

    def setup(self) -> None:
        self.bounded = None

    def takes_both(self, views: Sequence[View], settings: Settings) -> bool:
        """Whether the finest level of both fits, which needs the most."""
        shape, stream = views[0].colours.size, self.device.stream
        levels = pyramid_levels(settings, shape)
        plan = plan_level(settings, shape, len(levels) - 1, 0, views[0].disparity_range)
        visits = [visit for iteration in plan for visit in iteration.visits]
        needed = self._min_bytes(levels[-1], settings, visits, shape, len(views))
        needed += upload_bytes(self.device, [view.cost for view in views])
        with stream.active():
            return needed <= stream.free_bytes()

    @contextlib.contextmanager
    def open(
        self, problems: Sequence[Problem], settings: Settings, visits: list[Visit]
    ) -> Iterator[Labeling]:
        level, cost, *_ = problems[0]
        needed = self._min_bytes(level, settings, visits, cost.size, len(problems))
        check_room(self.device, [problem.cost for problem in problems], needed)
        yield DeviceLabeling(self, problems, settings)

    def cancel(self) -> None:
        """`expand` never waits."""

    def close(self) -> None:
        self.bounded = None
        self.upload_steps.cache_clear()

    def count_bounded(self) -> Array:
        """The counter of the large cuts that have reached their bound since the match began."""
        self.bounded = self.bounded or self.device.put(np.zeros(1, np.int32))
        return self.bounded

    def _upload_steps(self, steps: tuple[Step, ...]) -> Array:
        return self.device.put(np.array([*steps], STRUCTS["Step"]))

    def _min_bytes(
        self,
        level: Level,
        settings: Settings,
        visits: list[Visit],
        size: tuple[int, int],
        views: int,
    ) -> int:
        """The memory of one level of an image of that size, with two moves at a time."""
        shape, room = grid_shape(level.block, *size), self.device.stream.shared_bytes
        unfused = [v for v in visits if not tiling.plan_fused(level, settings, v, shape, room)]
        moves = [MovePlan(room, level, settings, visit, shape).bytes_a_move for visit in unfused]
        a_view = 4 * math.prod(shape) * 7 + 2 * max(moves, default=0)
        return views * a_view + guide_bytes(level, settings, shape, views)


class DeviceLabeling:
    """The stream is active only within each call, and never while the caller's code runs."""

    def __init__(
        self, optimizer: DeviceOptimizer, problems: Sequence[Problem], settings: Settings
    ) -> None:
        self._optimizer, self._device, self._settings = optimizer, optimizer.device, settings
        self._level, self._shape = problems[0].level, problems[0].shape
        self._blocks = pack_blocks(problems[0])
        with self._device.stream.active():
            self._unaries = [DeviceUnary(self._device, problem, settings) for problem in problems]
            self._labels = [DeviceLabels(self._device, problem, settings) for problem in problems]

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        visit, room = visits[min(visits)], self._device.stream.shared_bytes
        if visit.steps[0].proposer == Proposer.INHERIT and not self._level.radius:
            return iter([1])  # the labels came with their costs
        plan = tiling.plan_fused(self._level, self._settings, visit, self._shape, room)
        if plan and self._optimizer.fuses:
            pools_ahead = plan.pools_ahead and self._optimizer.pools_ahead
            return self._expand_fused(visits, plan._replace(pools_ahead=pools_ahead))
        return self._expand_in_parts(visits)

    def energies(self) -> Callable[[], list[float]]:
        """Reading them also brings the count of bounded cuts up to date."""
        with self._device.stream.active():
            rows = [labels.row_energies() for labels in self._labels]
            fetched = self._device.prefetch(*rows, *filter(None, [self._optimizer.bounded]))
        counts, views = self._device.stream.counts, len(rows)

        def read() -> list[float]:
            counts["bounded_cuts"] = max(counts["bounded_cuts"], int(np.sum(fetched()[views:])))
            return [float(own.sum(dtype=float)) for own in fetched()[:views]]

        return read

    def planes(self) -> list[Array]:
        return [labels.planes() for labels in self._labels]

    def _expand_fused(self, visits: Mapping[int, Visit], plan: tiling.FusedPlan) -> Iterator[float]:
        """One launch makes all moves of a disjoint group, in both views."""
        device, visit = self._device, visits[min(visits)]
        rows, columns = grid_shape(visit.cell, *self._shape)

        sizes = {
            v: (rows * columns, len(own.steps), 2 * plan.threads + 3) for v, own in visits.items()
        }
        ahead = {v: device.empty(size, np.float32) for v, size in sizes.items() if plan.pools_ahead}

        def pack(view: int) -> np.ndarray:
            labels, own = self._labels[view], visits[view]
            steps = {"steps": self._optimizer.upload_steps(own.steps), "count": len(own.steps)}
            fields = {"labeling": labels.labeling, "cost": labels.cost, "ahead": ahead.get(view)}
            return device.pack(STRUCTS["ViewVisit"], fields | steps | {"key": own.key})

        with device.stream.active():
            views = list(map(pack, visits))
            shape = LaunchShape(plan.threads, plan.shared_bytes, len(views))
            common = "expand_cells", shape, views[0], views[-1], self._blocks
            if plan.pools_ahead:
                every_cell = record("Cells", visit.cell, 1, columns, visit.rule)
                device.bind(*common, every_cell, 0)(rows * columns, 0, 0)
            launch = device.bind(*common, tiling.pack_cells(visit, self._shape), plan.rounds)
        batches = tiling.cell_batches(visit, self._shape, plan.max_cells)
        for first in range(0, len(batches), _LAUNCHES_A_REPORT):
            with device.stream.active():
                for batch in batches[first : first + _LAUNCHES_A_REPORT]:
                    launch(*batch)
            yield min((first + _LAUNCHES_A_REPORT) / len(batches), 1)

    def _expand_in_parts(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """Each view has a stream, so the other fills the GPU while one waits for a slow cut."""
        stream, shape, visit = self._device.stream, self._shape, visits[min(visits)]
        plan = MovePlan(stream.shared_bytes, self._level, self._settings, visit, shape)
        with stream.active():
            room = stream.free_bytes() // 2 // len(visits) // plan.bytes_a_move
            cells = largest_group(visit.cell, *shape, visit.period)
            size, launches = max(min(cells, plan.max_moves, room), 1), {}
            # Both are made before either is queued: their buffers come from one stream's pool.
            for view, own in visits.items():
                bounded = self._optimizer.count_bounded()
                batch = MoveBatch(self._device, self._labels[view], plan, size, bounded)
                launches[view] = batch.for_visit(self._unaries[view], own)

        batches = tiling.cell_batches(visit, shape, size)
        with stream.two_streams() as streams:
            for first in range(0, len(batches), _TURNS_A_REPORT):
                with stream.active():
                    for view, launch in launches.items():
                        with streams[view]:
                            for where in batches[first : first + _TURNS_A_REPORT]:
                                launch(*where)
                yield min((first + _TURNS_A_REPORT) / len(batches), 1)
