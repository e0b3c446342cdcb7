"""The CPU cost kernels against the NumPy model."""

import numpy as np
import pytest
from scenes import COSTS, assert_costs_close, random_moves, random_view

from lestereo_gpu.backends.cpu.labeling import host_costs
from lestereo_gpu.backends.cpu.workspace import make_unary
from lestereo_gpu.model import energy
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.settings import Settings

ROUNDING = 1 / 256  # the CPU rounds interpolated features to half a step of 1/128
SIZES = [(1, 1), (1, 19), (23, 1), (8, 22), (17, 33), (47, 61)]


def cpu_unary(view, settings):
    return make_unary(host_costs(view, settings), view.shape[1], settings)


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("size", [*SIZES, (131, 79)])
def test_raw_costs(level, cost, size):
    view = random_view(*size, cost)
    unary = cpu_unary(view, Settings())
    for plane, region in random_moves(np.random.default_rng(1), *size, 30):
        assert_costs_close(
            unary.raw_costs(plane, region), energy.raw_costs(view, plane), region, ROUNDING
        )


@pytest.mark.parametrize("slope", [-1.2, -1.0, -0.99, -0.9, -1e-4, 0, 0.99, 1.0, 1.01, 60])
@pytest.mark.parametrize("tilt", [-3, -0.1, 0, 0.2])
def test_raw_costs_where_the_warp_changes_method(level, slope, tilt):
    view, region = random_view(70, 90), (3, 1, 88, 70)
    plane = np.float32([slope, tilt, 2.3 - 45 * slope - 35 * tilt]).tolist()
    found = cpu_unary(view, Settings()).raw_costs(plane, region)
    assert_costs_close(found, energy.raw_costs(view, plane), region, ROUNDING)


@pytest.mark.parametrize("limit", [-1 / 3, -1 / 7, 1 / 7, 1 / 3])
@pytest.mark.parametrize("middle", [-95.5, -20.0, 2.3, 31.0, 95.5])
def test_raw_costs_where_matches_fall_out_of_step(level, limit, middle):
    view, region = random_view(30, 90), (0, 0, 90, 30)
    unary = cpu_unary(view, Settings())
    for slope in limit * np.array([0.5, 0.985, 0.995, 1.0, 1.05]):
        for tilt in (-0.37, 0, 0.11):
            plane = np.float32([slope, tilt, middle - 45 * slope - 15 * tilt]).tolist()
            found = unary.raw_costs(plane, region)
            assert_costs_close(found, energy.raw_costs(view, plane), region, ROUNDING)


@pytest.mark.parametrize("slope", [-0.5, 0, 1.7])
def test_raw_costs_where_a_narrow_strip_takes_two_rows_at_a_time(level, slope):
    view, region = random_view(30, 70), (21, 1, 45, 28)
    unary = cpu_unary(view, Settings())
    for tilt in np.linspace(-0.9, 0.9, 61):
        plane = np.float32([slope, tilt, 2.3 - 40 * slope - 15 * tilt]).tolist()
        found = unary.raw_costs(plane, region)
        assert_costs_close(found, energy.raw_costs(view, plane), region, ROUNDING)


@pytest.mark.parametrize("aggregation", ["guided", "bilateral"])
@pytest.mark.parametrize("radius", [0, 1, 4, 10])
@pytest.mark.parametrize("size", SIZES)
def test_a_region_is_filtered_as_the_whole_image_is(level, aggregation, radius, size):
    view, settings = random_view(*size), Settings(aggregation=aggregation, radius=radius)
    unary = cpu_unary(view, settings)
    for plane, region in random_moves(np.random.default_rng(radius), *size, 6):
        assert_costs_close(
            unary.costs(plane, region), energy.unary_costs(view, settings, plane), region
        )


def test_every_remainder_of_a_vector(level):
    view, settings, plane = random_view(60, 60), Settings(radius=3), (0.03125, -0.015625, 2.5)
    unary, expected = cpu_unary(view, settings), energy.unary_costs(view, settings, plane)
    for start in range(17):
        for length in range(1, 34):
            region = start, start, start + length, start + length
            assert_costs_close(unary.costs(plane, region), expected, region)


@pytest.mark.parametrize("radius", [10, 70])
def test_a_region_of_several_tiles(level, radius):
    view, settings, plane = random_view(211, 401), Settings(radius=radius), (0, 0.0078125, 1.5)
    region = 2, 3, 401, 210
    found = cpu_unary(view, settings).costs(plane, region)
    assert_costs_close(found, energy.unary_costs(view, settings, plane), region)


def test_kept_bilateral_weights_serve_the_next_plane(level):
    """The region is larger than the store, so some weights are kept and some made again."""
    view, settings, region = random_view(100, 110), Settings.preset("le-bf"), (0, 0, 110, 100)
    unary = cpu_unary(view, settings)
    unary.costs((0, 0, 5), region)
    assert_costs_close(
        unary.costs((0, 0, 2), region), energy.unary_costs(view, settings, (0, 0, 2)), region
    )


def test_the_colour_cost_is_the_papers(level):
    """Straight from equation 6 and the images, with none of our features in between."""
    from lestereo_gpu.model.features import color_term

    view = random_view(20, 40)
    left, right = view.image.astype(float), np.roll(view.image, -3, axis=1).astype(float)
    photos = Pair(view.image, right.astype("f4")).map(Photo)
    view = view._replace(cost=color_term(photos, Settings()))
    gradients = [np.gradient(image @ [0.299, 0.587, 0.114], axis=1) for image in (left, right)]
    x = np.arange(5, 39)

    def matched(image):
        return 0.25 * image[:, x - 2] + 0.75 * image[:, x - 3]

    colour = np.minimum(abs(left[:, x] - matched(right)).sum(axis=2), 10)
    gradient = np.minimum(abs(gradients[0][:, x] - matched(gradients[1])), 2)
    found = cpu_unary(view, Settings()).raw_costs((0, 0, 2.75), (5, 0, 39, 20))
    np.testing.assert_allclose(found, 0.1 * colour + 0.9 * gradient, atol=0.012)


def test_a_volume_past_two_to_the_31_entries(level, tmp_path):
    layers, height, width = 1100, 1000, 2000
    costs = np.memmap(tmp_path / "sparse", np.float32, "w+", shape=(layers, height, width))
    costs[1098:, 990:, 1900:] = np.float32([0.25, 0.5])[:, None, None]
    from lestereo_gpu.backends.cpu import native

    unary = native.kernels().Unary(width, height, 0)
    unary.use_volume(costs, 0, 1, False, 1)
    assert 1098 * height * width > 2**31
    np.testing.assert_allclose(unary.raw_costs((0, 0, 1098.5), (1950, 995, 2000, 1000)), 0.375)
