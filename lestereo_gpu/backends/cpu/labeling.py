"""The CPU backend: each worker computes the costs of the cells that it cuts."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.backends.cpu.pool import Pool
from lestereo_gpu.backends.cpu.workspace import Cells, HostCosts, Workspace
from lestereo_gpu.model.view import View, guide_colours
from lestereo_gpu.optimize.grid import Order, grid_shape, row_by_row
from lestereo_gpu.optimize.schedule import Visit, effort
from lestereo_gpu.settings import Settings

_NANOSECONDS_A_CALL = 2e8  # roughly; progress shows after each


class CpuBackend:
    name = "cpu"

    def prepare(self, view: View, space: Workspace, pool: Pool, visits: list[Visit]) -> Workspace:
        if view.volume is not None:
            shared = dataclasses.replace(view.volume, costs=pool.share(view.volume.costs))
            view = dataclasses.replace(view, volume=shared)
        most = math.prod(grid_shape(min(v.cell for v in visits), space.height, space.width))
        cells = Cells(*(pool.zeros(shape, np.int32) for shape in ((1,), (most, 2), (most,))))
        costs = host_costs(view, space.settings, pool.zeros)
        return dataclasses.replace(space, costs=costs, cells=cells)

    def expand(self, visit: Visit, space: Workspace, pool: Pool) -> Iterator[float]:
        order = row_by_row(visit.cell, space.height, space.width, pool.workers)
        return visit_in_order(visit, order, space, pool)

    def release(self) -> None:
        """The pool holds all that there is."""


def visit_in_order(visit: Visit, order: Order, space: Workspace, pool: Pool) -> Iterator[float]:
    """Workers wait for each other only at cells that touch, and at the end of the list."""
    cells, count = space.cells, len(order.corners)
    assert cells is not None
    x, y = (order.corners // visit.cell).T
    columns = grid_shape(visit.cell, space.height, space.width)[1]
    cells.turn[0], cells.corners[:count] = 0, order.corners
    cells.places[y * columns + x] = np.arange(1, count + 1)

    at_once, done = _NANOSECONDS_A_CALL / (effort(visit, space.settings) * visit.cell**2), 0
    pool.start("begin", visit)
    for tasks, covered in order.portions(at_once, pool.workers):
        pool.start("visit_cells", count, order.runs, order.run_length, tasks)
        pool.wait()  # for the call before this one
        yield done / count
        done = covered
    pool.finish()
    yield 1


def host_costs(
    view: View, settings: Settings, zeros: native.Allocator = native.aligned_zeros
) -> HostCosts:
    guide, statistics, features = native.pad(guide_colours(view.image), zeros), None, view.features
    if settings.aggregation == "guided":
        statistics = native.guide_statistics(
            guide, view.width, settings.radius, settings.epsilon, native.kernels().TILE, zeros
        )
    if features is not None:
        own, other = (
            native.pad(image.view(np.int32), zeros, repeat=True)
            for image in (features.own, features.other)
        )
        features = dataclasses.replace(features, own=own, other=other)
    return HostCosts(guide, statistics, features, view.volume)
