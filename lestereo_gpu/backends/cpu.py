"""The CPU backend: each worker computes the costs of the cells that it cuts."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from lestereo_gpu import native
from lestereo_gpu.model.view import View, guide_colours
from lestereo_gpu.optimize.grid import Round, disjoint_groups, row_by_row
from lestereo_gpu.optimize.pool import Pool
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.optimize.workspace import HostCosts, Workspace
from lestereo_gpu.settings import Settings

_LARGEST_IN_CACHE = 16  # larger cells push their neighbours' data out in any order


class CpuBackend:
    name = "cpu"

    def prepare(self, view: View, space: Workspace, pool: Pool, visits: list[Visit]) -> Workspace:
        if view.volume is not None:
            shared = dataclasses.replace(view.volume, costs=pool.share(view.volume.costs))
            view = dataclasses.replace(view, volume=shared)
        return dataclasses.replace(space, costs=host_costs(view, space.settings, pool.zeros))

    def rounds(self, cell: int, height: int, width: int, workers: int) -> Iterator[Round]:
        if cell > _LARGEST_IN_CACHE:
            return disjoint_groups(cell, height, width)
        return row_by_row(cell, height, width, workers)

    def expand(self, visit: Visit, cells: Round, space: Workspace, pool: Pool) -> None:
        space.corners[: len(cells.corners)] = cells.corners
        pool.run("visit_cells", len(cells.corners), cells.runs, cells.run_length)

    def release(self) -> None:
        """The pool holds all that there is."""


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
