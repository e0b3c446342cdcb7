"""The native graph of a move against its NumPy twin."""

import numpy as np
import pytest
from moves import Bench
from references.graph import REFUSAL, move_graph
from scenes import pose, random_planes, random_view

from lestereo_gpu.settings import Settings


@pytest.mark.parametrize("neighbors", [4, 8])
@pytest.mark.parametrize(
    ("block", "cell"), [*((1, cell) for cell in range(1, 19)), (2, 5), (4, 13)]
)
def test_every_remainder_of_a_strip_and_every_border(isa, neighbors, block, cell):
    random, (height, width), graphs = np.random.default_rng(cell), (41, 59), []
    settings = Settings(neighbors=neighbors, smoothness=0.7, smoothness_cap=1.5, gamma=30)
    view = random_view(block * height - block // 2, block * width)._replace(margin=3 * block)
    problem = pose(view, settings, block)
    bench, refused = Bench(problem, settings), 0
    bench.expansion.use_solver(lambda graph: graphs.append(graph) or np.zeros_like(graph[0], bool))
    corners = [(0, 0), (width - 1, height - 1), *random.integers((width, height), size=(6, 2))]
    for index, (x, y) in enumerate(corners):
        bench.labels[...] = np.dstack(
            [random_planes(random, *problem.shape), random.random(problem.shape)]
        )
        # One that some pixels have already, or one that leaves the range beside the corner.
        plane = bench.labels[y, x, :3].copy()
        if index % 2:
            plane[:] = 0.07, -0.05, 8.605 - 0.07 * x + 0.05 * y
        new = np.dstack(
            [np.broadcast_to(plane, (*problem.shape, 3)), random.uniform(-9, 1, problem.shape)]
        )
        inside, region = (
            np.s_[max(y - cell, 0) : y + 2 * cell, max(x - cell, 0) : x + 2 * cell],
            np.zeros(problem.shape, bool),
        )
        region[inside] = True
        expected = move_graph(problem, settings, bench.labels, new, region)[:, *inside]

        bench.move((x, y), plane, new[inside][..., 3], cell)
        if graphs:
            np.testing.assert_allclose(
                graphs.pop(), expected, rtol=1e-6, atol=1e-4, equal_nan=False
            )
        else:  # the solver is spared a hopeless move
            assert expected[0].max() < 1e-4
        refused += (expected[0] == REFUSAL).sum()
    assert refused > 0
