"""Our grid solver against PyMaxflow. Cuts can tie, so their costs are compared."""

import numpy as np
import pytest
from moves import cut_cost

from lestereo_gpu import match
from lestereo_gpu.device import native
from lestereo_gpu.expansion.cpu import pymaxflow_solver


def assert_minimal(graph, reference=pymaxflow_solver.source_side):
    ours, theirs = native.kernels().solve_graph(graph) > 0, reference(graph)
    assert cut_cost(graph, ours) == pytest.approx(cut_cost(graph, theirs), rel=1e-5, abs=1e-4)
    return ours, theirs


@pytest.mark.parametrize("neighbors", [4, 8])
@pytest.mark.parametrize("seed", range(4))
def test_random_graphs(isa, neighbors, seed):
    random = np.random.default_rng(seed)
    for _ in range(60):
        shape = random.integers(1, 50, 2)
        graph = random.exponential(10 ** random.uniform(-2, 1), (1 + neighbors, *shape))
        graph *= random.random(graph.shape) < random.choice([0.3, 0.9, 1])
        graph[0] = random.normal(random.normal(0, 0.2), 1, shape)
        graph[0][random.random(shape) < 0.02] = -1e30  # pixels that refuse the plane
        assert_minimal(graph.astype(np.float32))


@pytest.mark.parametrize("neighbors", [4, 8])
def test_among_equal_cuts_the_fewest_pixels_change(isa, neighbors):
    """Whole numbers make ties common and the arithmetic exact."""
    random = np.random.default_rng(0)
    for _ in range(100):
        graph = random.integers(0, 3, (1 + neighbors, *random.integers(1, 36, 2)))
        graph[0] = random.integers(-5, 6, graph.shape[1:])
        np.testing.assert_array_equal(*assert_minimal(graph.astype(np.float32)))


@pytest.mark.parametrize("neighbors", [4, 8])
def test_graphs_of_a_real_pair(isa, neighbors, monkeypatch):
    from lestereo_gpu.io.scenes import motorcycle

    changes = []

    def solve_both_ways(graph):
        ours, _ = assert_minimal(graph)
        changes.append(ours.any())
        return ours

    monkeypatch.setattr(pymaxflow_solver, "source_side", solve_both_ways)
    left, right = (image[150:300:2, 250:450:2] for image in motorcycle()[0])
    match(
        left, right, preset="le-gf", max_disparity=32, iterations=1, neighbors=neighbors,
        postprocess=False, solver="pymaxflow", pool="threads", workers=1, backend="cpu",
    )  # fmt: skip
    assert 100 < sum(changes) < len(changes) - 100
