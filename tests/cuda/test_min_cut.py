"""The device's cuts against the CPU's solver: the same pixels, not only the same cost."""

import functools

import numpy as np
import pytest
from moves import cut_cost

from lestereo_gpu import match
from lestereo_gpu.device import native
from lestereo_gpu.expansion.cpu import pymaxflow_solver
from lestereo_gpu.expansion.cuda import tiling

pytestmark = pytest.mark.parametrize("neighbours", [4, 8])


def cut(cuda, graphs, room=None, **changes):
    from probes import device_sides

    largest = tiling.Size(*np.max([graph.shape[:0:-1] for graph in graphs], axis=0).tolist())
    room = cuda.stream.shared_bytes if room is None else room
    how = tiling.plan_cut(largest, len(graphs[0]) - 1, room)
    return device_sides(cuda, graphs, how._replace(**changes))


def assert_same_cuts(cuda, graphs, **how):
    ties = 0
    for graph, side in zip(graphs, cut(cuda, graphs, **how), strict=True):
        expected = native.kernels().solve_graph(graph) > 0
        if (side != expected).any():  # rounding may tip a near tie, but not with whole numbers
            assert (graph % 1).any()
            ties += 1
            costs = [cut_cost(graph.astype(float), one) for one in (side, expected)]
            assert costs[0] == pytest.approx(costs[1], rel=0, abs=1e-5)
    assert ties <= 1 + len(graphs) / 20


def tied(random, neighbours, shape):
    """Whole numbers make ties common and the arithmetic exact."""
    graph = random.integers(0, 3, (1 + neighbours, *shape)).astype(np.float32)
    graph[0] = random.integers(-5, 6, shape)
    return graph


def uneven(random, neighbours, shape):
    graph = random.exponential(10 ** random.uniform(-2, 1), (1 + neighbours, *shape))
    graph *= random.random(graph.shape) < random.choice([0.3, 0.9, 1])
    graph[0] = random.normal(random.normal(0, 0.2), 1, shape)
    graph[0][random.random(shape) < 0.02] = -1e30  # pixels that refuse the plane
    return graph.astype(np.float32)


@functools.cache
def real_graphs(neighbours):
    from lestereo_gpu.io.scenes import motorcycle

    graphs = []

    def keep(graph):
        graphs.append(graph.copy())
        return native.kernels().solve_graph(graph) > 0

    left, right = (image[150:330:2, 250:490:2] for image in motorcycle()[0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pymaxflow_solver, "source_side", keep)
        match(
            left, right, max_disparity=32, neighbors=neighbours, postprocess=False,
            solver="pymaxflow", pool="threads", workers=1, backend="cpu", refinements=(1, 1, 2),
        )  # fmt: skip
    return graphs


def test_graphs_of_a_real_pair(cuda, thread_order, neighbours):
    graphs = real_graphs(neighbours)
    assert len(graphs) > 1000
    for low, high in ((0, 18), (18, 48), (48, 144)):
        assert_same_cuts(cuda, [graph for graph in graphs if low < max(graph.shape[1:]) <= high])


@pytest.mark.parametrize("kind", [tied, uneven])
@pytest.mark.parametrize(("side", "room", "count"), [(18, None, 100), (50, None, 30), (50, 0, 30)])
def test_random_graphs_in_each_memory(cuda, thread_order, neighbours, kind, side, room, count):
    random = np.random.default_rng(side)
    shapes = [(1, 1), (1, side), (side, 1), (side, side), *random.integers(1, side, (count, 2))]
    assert_same_cuts(cuda, [kind(random, neighbours, shape) for shape in shapes], room=room)


@pytest.mark.parametrize("shape", [(1, 900), (900, 2), (157, 161), (170, 190)])
def test_long_and_large_graphs(cuda, thread_order, neighbours, shape):
    assert_same_cuts(cuda, [tied(np.random.default_rng(0), neighbours, shape)])


def test_a_winding_path(cuda, neighbours):
    graph = np.zeros((1 + neighbours, 48, 48), np.float32)
    graph[1, ::2] = graph[2, 1::2] = graph[3, ::2, -1] = graph[3, 1::2, 0] = 3
    graph[0, 0, 0], graph[0, -1, 0], graph[1, 40, 7] = 2, -5, 1
    (side,) = cut(cuda, [graph])
    assert side.sum() == 40 * 48 + 8


@pytest.mark.parametrize("room", [None, 0])
def test_a_cut_goes_on_over_many_launches(cuda, thread_order, neighbours, room):
    graphs = [g for g in real_graphs(neighbours) if max(g.shape[1:]) > 48]
    assert any(side is None for side in cut(cuda, graphs, room, limits=(1,)))
    assert_same_cuts(cuda, graphs, room=room, limits=(*range(1, 3000, 100), 10**5))
