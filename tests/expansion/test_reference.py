"""The NumPy graph of a move is that of the NumPy energy."""

import numpy as np
import pytest
from moves import cut_cost
from references.energy import smoothness
from references.graph import allows, move_graph
from scenes import pose, random_planes, random_view

from lestereo_gpu.settings import Settings


@pytest.mark.parametrize("neighbors", [4, 8])
@pytest.mark.parametrize("seed", range(5))
def test_any_cut_costs_what_it_changes_in_the_energy(neighbors, seed):
    random = np.random.default_rng(seed)
    settings, plane = Settings(neighbors=neighbors, gamma=30), np.array([0.03, -0.02, 2])
    problem = pose(random_view(9, 12), settings)
    labels = np.dstack([random_planes(random, 9, 12), random.random((9, 12))])
    new = np.dstack([np.broadcast_to(plane, (9, 12, 3)), random.random((9, 12))])
    region = random.random((9, 12)) < 0.8
    graph = move_graph(problem, settings, labels, new, region)

    def energy(chosen):
        return chosen[..., 3].sum() + smoothness(chosen[..., :3], problem, settings)

    assert graph[1:].min() > -1e-9
    for fraction in (0.1, 0.5, 1):
        side = region & allows(problem, plane) & (random.random((9, 12)) < fraction)
        cut = cut_cost(graph, side)
        assert cut == pytest.approx(energy(np.where(side[..., None], new, labels)) - energy(labels))
