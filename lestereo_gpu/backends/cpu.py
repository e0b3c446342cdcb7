"""The CPU backend: each worker computes the costs of the cells that it cuts."""

import dataclasses

import numpy as np

from lestereo_gpu import native
from lestereo_gpu.model.view import View, guide_colours
from lestereo_gpu.optimize.pool import Pool
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.optimize.workspace import HostCosts, Workspace
from lestereo_gpu.settings import Settings


class CpuBackend:
    name = "cpu"

    def prepare(self, view: View, space: Workspace, pool: Pool, visits: list[Visit]) -> Workspace:
        if view.volume is not None:
            shared = dataclasses.replace(view.volume, costs=pool.share(view.volume.costs))
            view = dataclasses.replace(view, volume=shared)
        return dataclasses.replace(space, costs=host_costs(view, space.settings, pool.zeros))

    def expand_group(self, visit: Visit, corners: np.ndarray, space: Workspace, pool: Pool) -> None:
        space.corners[: len(corners)] = corners
        pool.run("visit_cells", len(corners))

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
