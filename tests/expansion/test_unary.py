"""The CPU cost kernels against the NumPy reference."""

import numpy as np
import pytest
from moves import cpu_unary
from references import energy
from scenes import COSTS, CPU, assert_costs_close, images_of, pose, random_moves, random_view

from lestereo_gpu.device import native
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.costs import colour_cost

ROUNDING = 1 / 256  # the CPU rounds interpolated features to half a step of 1/128
SIZES = [(1, 1), (1, 19), (23, 1), (8, 22), (17, 33), (47, 61)]


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("size", [*SIZES, (131, 79)])
def test_raw_costs(isa, cost, size):
    problem = pose(random_view(*size, cost))
    unary = cpu_unary(problem)
    for plane, region in random_moves(np.random.default_rng(1), *size, 30):
        assert_costs_close(
            unary.raw_costs(plane, region), energy.pooled_costs(problem, plane), region, ROUNDING
        )


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize(("block", "row_step"), [(2, 1), (2, 2), (4, 1), (8, 2), (16, 4), (64, 16)])
@pytest.mark.parametrize("size", [(1, 1), (3, 67), (64, 128), (131, 179)])
def test_pooled_costs(isa, cost, block, row_step, size):
    problem = pose(random_view(*size, cost), None, block, row_step)
    unary = cpu_unary(problem)
    for plane, region in random_moves(np.random.default_rng(block), *problem.shape, 10):
        expected = energy.pooled_costs(problem, plane)
        assert_costs_close(unary.costs(plane, region), expected, region, ROUNDING)


@pytest.mark.parametrize("slope", [-1.2, -1.0, -0.99, -0.9, -1e-4, 0, 0.99, 1.0, 1.01, 60])
@pytest.mark.parametrize("tilt", [-3, -0.1, 0, 0.2])
def test_raw_costs_where_the_warp_changes_method(isa, slope, tilt):
    problem, region = pose(random_view(70, 90)), (3, 1, 88, 70)
    plane = np.float32([slope, tilt, 2.3 - 45 * slope - 35 * tilt]).tolist()
    found = cpu_unary(problem).raw_costs(plane, region)
    assert_costs_close(found, energy.pooled_costs(problem, plane), region, ROUNDING)


@pytest.mark.parametrize("limit", [-1 / 3, -1 / 7, 1 / 7, 1 / 3])
@pytest.mark.parametrize("middle", [-95.5, -20.0, 2.3, 31.0, 95.5])
def test_raw_costs_where_matches_fall_out_of_step(isa, limit, middle):
    problem, region = pose(random_view(30, 90)), (0, 0, 90, 30)
    unary = cpu_unary(problem)
    for slope in limit * np.array([0.5, 0.985, 0.995, 1.0, 1.05]):
        for tilt in (-0.37, 0, 0.11):
            plane = np.float32([slope, tilt, middle - 45 * slope - 15 * tilt]).tolist()
            found = unary.raw_costs(plane, region)
            assert_costs_close(found, energy.pooled_costs(problem, plane), region, ROUNDING)


@pytest.mark.parametrize("slope", [-0.5, 0, 1.7])
def test_raw_costs_where_a_narrow_strip_takes_two_rows_at_a_time(isa, slope):
    problem, region = pose(random_view(30, 70)), (21, 1, 45, 28)
    unary = cpu_unary(problem)
    for tilt in np.linspace(-0.9, 0.9, 61):
        plane = np.float32([slope, tilt, 2.3 - 40 * slope - 15 * tilt]).tolist()
        found = unary.raw_costs(plane, region)
        assert_costs_close(found, energy.pooled_costs(problem, plane), region, ROUNDING)


@pytest.mark.parametrize("aggregation", ["guided", "bilateral"])
@pytest.mark.parametrize("radius", [0, 1, 4, 10])
@pytest.mark.parametrize("size", SIZES)
def test_a_region_is_filtered_as_the_whole_image_is(isa, aggregation, radius, size):
    problem, settings = pose(random_view(*size), radius=radius), Settings(aggregation=aggregation)
    unary = cpu_unary(problem, settings)
    for plane, region in random_moves(np.random.default_rng(radius), *size, 6):
        assert_costs_close(
            unary.costs(plane, region), energy.unary_costs(problem, settings, plane), region
        )


def test_every_remainder_of_a_vector(isa):
    problem, settings = pose(random_view(60, 60), radius=3), Settings()
    plane = (0.03125, -0.015625, 2.5)
    unary, expected = cpu_unary(problem, settings), energy.unary_costs(problem, settings, plane)
    for start in range(17):
        for length in range(1, 34):
            region = start, start, start + length, start + length
            assert_costs_close(unary.costs(plane, region), expected, region)


@pytest.mark.parametrize("radius", [10, 70])
def test_a_region_of_several_tiles(isa, radius):
    problem, settings = pose(random_view(211, 401), radius=radius), Settings()
    plane = (0, 0.0078125, 1.5)
    region = 2, 3, 401, 210
    found = cpu_unary(problem, settings).costs(plane, region)
    assert_costs_close(found, energy.unary_costs(problem, settings, plane), region)


def test_kept_bilateral_weights_serve_the_next_plane(isa):
    """The region is larger than the store, so some weights are kept and some made again."""
    problem, settings = pose(random_view(100, 110), radius=10), Settings.preset("le-bf")
    region = 0, 0, 110, 100
    unary = cpu_unary(problem, settings)
    unary.costs((0, 0, 5), region)
    assert_costs_close(
        unary.costs((0, 0, 2), region), energy.unary_costs(problem, settings, (0, 0, 2)), region
    )


def test_the_colour_cost_is_the_papers(isa):
    """Straight from equation 6 and the images, with none of our features in between."""
    view = random_view(20, 40)
    left = view.colours.numpy().round()
    right = np.roll(left, -3, axis=1)
    cost = colour_cost(CPU, images_of(np.uint8(left), np.uint8(right)), Settings())
    problem = pose(view._replace(cost=cost))
    gradients = [np.gradient(image @ [0.299, 0.587, 0.114], axis=1) for image in (left, right)]
    x = np.arange(5, 39)

    def matched(image):
        return 0.25 * image[:, x - 2] + 0.75 * image[:, x - 3]

    colour = np.minimum(abs(left[:, x] - matched(right)).sum(axis=2), 10)
    gradient = np.minimum(abs(gradients[0][:, x] - matched(gradients[1])), 2)
    found = cpu_unary(problem).raw_costs((0, 0, 2.75), (5, 0, 39, 20))
    np.testing.assert_allclose(found, 0.1 * colour + 0.9 * gradient, atol=0.012)


def test_a_volume_past_two_to_the_31_entries(isa, tmp_path):
    layers, height, width = 1100, 1000, 2000
    costs = np.memmap(tmp_path / "sparse", np.float32, "w+", shape=(layers, height, width))
    costs[1098:, 990:, 1900:] = np.float32([0.25, 0.5])[:, None, None]
    unary = native.kernels().Unary(width, height, 1, 1, 0)
    unary.use_volume(costs, 0, 1, False, 1)
    assert 1098 * height * width > 2**31
    np.testing.assert_allclose(unary.raw_costs((0, 0, 1098.5), (1950, 995, 2000, 1000)), 0.375)
