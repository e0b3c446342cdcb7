import numpy as np
import pytest

from lestereo_gpu.core.planes import coordinates, disparities, refit_planes


def frontal(disparity):
    return np.float32(disparity[..., None] * [0, 0, 1])


@pytest.mark.parametrize("shape", [(70, 90), (5, 200), (1, 40), (40, 1), (1, 1)])
def test_refitting_a_flat_surface_is_least_squares_over_the_window(shape):
    rng = np.random.default_rng(0)
    x, y = coordinates(*shape)
    disparity = (0.2 * x - 0.1 * y + 30 + rng.normal(0, 0.03, shape)).astype(np.float32)
    result = refit_planes(frontal(disparity))
    for row, column in [(0, 0), (shape[0] - 1, shape[1] - 1), *rng.integers(shape, size=(8, 2))]:
        ys, xs = np.nonzero((abs(y - row) <= 30) & (abs(x - column) <= 30))
        system = np.c_[xs - column, ys - row, np.ones(len(xs))]
        a, b, here = np.linalg.lstsq(system, disparity[ys, xs], rcond=None)[0]
        np.testing.assert_allclose(result[row, column, :2], [a, b], atol=1e-5)
        np.testing.assert_allclose(disparities(result)[row, column], here, atol=1e-4)


def test_refitting_does_not_tilt_planes_across_a_step():
    planes = np.tile(np.float32([0.05, -0.02, 10]), (80, 140, 1))
    planes[:, 70:, 2] += 2
    np.testing.assert_allclose(refit_planes(planes), planes, atol=1e-4)


def test_refitting_follows_a_curved_surface():
    x, y = coordinates(80, 200)
    slope = refit_planes(frontal(12 + 1.5 * np.sin(x / 18) + 0 * y))[:, 30:-30, 0]
    assert abs(slope - np.cos(x[:, 30:-30] / 18) * 1.5 / 18).max() < 0.005
