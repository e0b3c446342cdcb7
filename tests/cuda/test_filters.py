"""The unary kernels, through CuPy, against the NumPy reference."""

import numpy as np
import pytest
from references import energy
from scenes import COSTS, assert_costs_close, pose, random_moves, random_view

from lestereo_gpu.settings import Settings

filters = pytest.mark.parametrize("aggregation", ["guided", "bilateral"])


def check(cuda, problem, moves, aggregation="guided", rounding=0):
    from lestereo_gpu.matching.selftest.expansion import device_costs

    settings = Settings(aggregation=aggregation)
    expected = {plane: energy.unary_costs(problem, settings, plane) for plane in dict(moves)}
    found = device_costs(cuda, problem, settings, moves)
    for costs, (plane, region) in zip(found, moves, strict=True):
        assert_costs_close(costs, expected[plane], region, rounding)


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize(("block", "row_step"), [(2, 1), (4, 2), (16, 4), (64, 64)])
@pytest.mark.parametrize("size", [(1, 1), (3, 67), (70, 99)])
def test_pooled_costs(cuda, thread_order, cost, block, row_step, size):
    problem = pose(random_view(*size, cost), None, block, row_step)
    moves = random_moves(np.random.default_rng(block), *problem.shape, 8)
    check(cuda, problem, moves, rounding=0.005)  # a match is rounded to 1/255 of a pixel


@pytest.mark.parametrize("size", [(1, 1), (1, 19), (23, 1), (17, 33), (47, 71)])
@pytest.mark.parametrize("radius", [0, 3, 10])
@filters
def test_sizes_borders_and_radii(cuda, thread_order, aggregation, size, radius):
    moves = random_moves(np.random.default_rng(radius), *size, 7)
    check(cuda, pose(random_view(*size), radius=radius), moves, aggregation)


@pytest.mark.parametrize("cost", COSTS)
@filters
def test_every_cost(cuda, thread_order, aggregation, cost):
    moves = random_moves(np.random.default_rng(0), 19, 37, 14)
    check(cuda, pose(random_view(19, 37, cost), radius=1), moves, aggregation)


@filters
def test_every_remainder_of_a_block(cuda, thread_order, aggregation):
    problem = pose(random_view(40, 72), radius=2)
    for width in range(1, 67):
        move = (0.03125, 0, -2.5), (3, 2, 3 + width, 3 + width % 37)
        check(cuda, problem, [move], aggregation)


@pytest.mark.parametrize("radius", [19, 60])
@filters
def test_a_radius_too_large_for_shared_memory(cuda, thread_order, aggregation, radius):
    size = (90, 130) if aggregation == "guided" else (33, 61)
    moves = random_moves(np.random.default_rng(0), *size, 4)
    check(cuda, pose(random_view(*size), radius=radius), moves, aggregation)


@pytest.mark.parametrize("kilobytes", [48, 64, 227])
@filters
def test_tall_regions_on_other_gpus(standin_only, request, aggregation, kilobytes):
    standin_only.shared_bytes = kilobytes << 10
    cuda, moves = (
        request.getfixturevalue("cuda"),
        random_moves(np.random.default_rng(0), 230, 41, 4),
    )
    check(cuda, pose(random_view(230, 41), radius=11), moves, aggregation)
