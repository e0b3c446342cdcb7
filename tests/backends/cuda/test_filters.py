"""The unary kernels, through CuPy, against the NumPy model."""

import numpy as np
import pytest
from scenes import COSTS, assert_costs_close, random_moves, random_view

from lestereo_gpu.model import energy
from lestereo_gpu.settings import Settings

pytestmark = pytest.mark.parametrize("aggregation", ["guided", "bilateral"])


def check(view, settings, moves):
    from lestereo_gpu.backends.cuda.card import Card
    from lestereo_gpu.backends.cuda.probes import device_costs

    expected = {plane: energy.unary_costs(view, settings, plane) for plane in dict(moves)}
    for found, (plane, region) in zip(
        device_costs(Card(0), view, settings, moves), moves, strict=True
    ):
        assert_costs_close(found, expected[plane], region)


@pytest.mark.parametrize("size", [(1, 1), (1, 19), (23, 1), (17, 33), (47, 71)])
@pytest.mark.parametrize("radius", [0, 3, 10])
def test_sizes_borders_and_radii(thread_order, aggregation, size, radius):
    moves = random_moves(np.random.default_rng(radius), *size, 7)
    check(random_view(*size), Settings(aggregation=aggregation, radius=radius), moves)


@pytest.mark.parametrize("cost", COSTS)
def test_every_cost(thread_order, aggregation, cost):
    moves = random_moves(np.random.default_rng(0), 19, 37, 14)
    check(random_view(19, 37, cost), Settings(aggregation=aggregation, radius=1), moves)


def test_every_remainder_of_a_block(thread_order, aggregation):
    view, settings = random_view(40, 72), Settings(aggregation=aggregation, radius=2)
    for width in range(1, 67):
        check(view, settings, [((0.03125, 0, -2.5), (3, 2, 3 + width, 3 + width % 37))])


@pytest.mark.parametrize("radius", [19, 60])
def test_a_radius_too_large_for_shared_memory(thread_order, aggregation, radius):
    size = (90, 130) if aggregation == "guided" else (33, 61)
    moves = random_moves(np.random.default_rng(0), *size, 4)
    check(random_view(*size), Settings(aggregation=aggregation, radius=radius), moves)


@pytest.mark.parametrize("kilobytes", [48, 64, 227])
def test_tall_regions_on_other_cards(standin_only, aggregation, kilobytes):
    standin_only.shared_bytes, moves = (
        kilobytes << 10,
        random_moves(np.random.default_rng(0), 230, 41, 4),
    )
    check(random_view(230, 41), Settings(aggregation=aggregation, radius=11), moves)
