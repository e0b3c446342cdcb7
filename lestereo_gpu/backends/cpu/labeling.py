"""A view's planes in memory that the workers share, and the moves that they make on them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.backends.cpu.order import Order, row_by_row
from lestereo_gpu.backends.cpu.pool import Pool
from lestereo_gpu.backends.cpu.workspace import Cells, HostCosts, Workspace, make_expansion
from lestereo_gpu.model.smoothness import fill_weights
from lestereo_gpu.model.view import FeatureTerm, Labels, View, VolumeTerm, guide_colours
from lestereo_gpu.optimize.grid import disjoint_groups, grid_shape
from lestereo_gpu.optimize.schedule import Visit, effort
from lestereo_gpu.settings import Settings

_NANOSECONDS_A_CALL = 2e8  # roughly; progress shows after each


class HostLabeling:
    """A subclass says where unary costs come from, with its `parts` of the workspace."""

    def __init__(self, view: View, settings: Settings, pool: Pool, **parts: Any) -> None:
        labels = native.blank(*view.shape, 4, np.float32, pool.zeros)
        weights = native.blank(*view.shape, settings.neighbors // 2, np.float32, pool.zeros)
        fill_weights(view.image, settings, native.interior(weights, view.shape[1]))
        rough = None if view.rough is None else native.pad(view.rough[..., None], pool.zeros)
        if view.labels is not None:
            inside = native.interior(labels, view.shape[1])
            inside[..., :3], inside[..., 3] = view.labels
        arrays = labels, weights, rough, pool.zeros((1,), np.int32)
        self.space = Workspace(settings, view.shape, view.span, view.margin, *arrays, **parts)
        self._pool = pool
        pool.bind(self.space)

    def energies(self) -> list[float]:
        return [float(make_expansion(self.space).energy())]

    def labels(self) -> list[Labels]:
        inside = native.interior(self.space.labels, self.space.shape[1])
        return [Labels(inside[..., :3].copy(), inside[..., 3].copy())]


class CpuLabeling(HostLabeling):
    """Each worker computes the costs of the cells that it cuts."""

    def __init__(self, view: View, settings: Settings, visits: list[Visit], pool: Pool) -> None:
        if isinstance(term := view.cost, VolumeTerm):
            view = view._replace(cost=term._replace(costs=pool.share(term.costs)))
        most = math.prod(grid_shape(min(visit.cell for visit in visits), *view.shape))
        self._cells = Cells(*(pool.zeros(shape, np.int32) for shape in ((1,), (most, 2), (most,))))
        costs = host_costs(view, settings, pool.zeros)
        super().__init__(view, settings, pool, costs=costs, cells=self._cells)

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """Workers wait for each other only at cells that touch, and at the end of the list."""
        visit, cells, pool, shape = visits[0], self._cells, self._pool, self.space.shape
        if visit.chosen is None:
            order = row_by_row(visit.cell, *shape, pool.workers)
        elif groups := list(disjoint_groups(visit.cell, *shape, visit.chosen)):
            order = Order(np.concatenate(groups))
        else:
            return
        (x, y), count = (order.corners // visit.cell).T, len(order.corners)
        cells.turn[0], cells.corners[:count] = 0, order.corners
        cells.places[y * grid_shape(visit.cell, *shape)[1] + x] = np.arange(1, count + 1)

        a_cell, done = effort(visit, self.space.settings) * visit.cell**2, 0
        pool.start("begin", visit)
        for tasks, covered in order.portions(_NANOSECONDS_A_CALL / a_cell, pool.workers):
            pool.start("visit_cells", count, order.runs, order.run_length, tasks)
            pool.wait()  # for the call before this one
            yield done / count
            done = covered
        pool.finish()
        yield 1


def host_costs(
    view: View, settings: Settings, zeros: native.Allocator = native.aligned_zeros
) -> HostCosts:
    guide, statistics, term = native.pad(guide_colours(view.image), zeros), None, view.cost
    if settings.aggregation == "guided":
        tile = native.kernels().TILE
        statistics = native.guide_statistics(guide, view.shape, settings, tile, zeros)
    if isinstance(term, FeatureTerm):
        images = term.own, term.other
        own, other = (native.pad(image.view(np.int32), zeros, repeat=True) for image in images)
        term = term._replace(own=own, other=other)
    return HostCosts(guide, statistics, term)
