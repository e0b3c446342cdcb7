import numpy as np
import pytest

from lestereo_gpu.model.fill import fill_from_behind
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
