import numpy as np
import pytest

from lestereo_gpu.model.fill import fill_from_behind, with_pooled_slopes
from lestereo_gpu.model.planes import disparities


@pytest.mark.parametrize(
    ("nearer", "expected"), [(1, [1, 2, 3, 4, 4.5, 4.5, 4.5]), (-1, [1, 2, 4.5, 4.5, 5, 4.5, 4.5])]
)
def test_the_fill_extends_the_plane_that_lies_further_away(nearer, expected):
    planes, valid = np.full((2, 7, 3), 9, np.float32), np.zeros((2, 7), bool)
    planes[0, 1], planes[0, 5] = (1, 0, 1), (0, 0, 4.5)
    valid[0, [1, 5]] = True
    filled = fill_from_behind(planes, valid, nearer)
    np.testing.assert_allclose(disparities(filled)[0], expected)
    np.testing.assert_array_equal(filled[1], planes[1])  # a row with nothing valid stays


def test_pooled_slopes_lose_their_noise_and_keep_the_disparities():
    random, (y, x) = np.random.default_rng(0), np.indices((50, 70))
    a, b = random.normal([0.1, -0.2], 0.05, (50, 70, 2)).transpose(2, 0, 1)
    planes = np.float32(np.dstack([a, b, (0.1 - a) * x + (-0.2 - b) * y + 20]))
    pooled = with_pooled_slopes(planes, random.random((50, 70)) < 0.8)
    np.testing.assert_allclose(disparities(pooled), disparities(planes), atol=1e-4)
    assert abs(pooled[..., :2] - [0.1, -0.2]).max() < 0.02
