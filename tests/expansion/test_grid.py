import numpy as np
import pytest

from lestereo_gpu.expansion.grid import disjoint_groups


@pytest.mark.parametrize("cell", [1, 4, 13, 50])
def test_groups_cover_each_cell_once_and_never_touch(cell):
    covered = np.zeros((47, 61), int)
    for group in disjoint_groups(cell, 47, 61):
        reach = np.zeros_like(covered)
        for x, y in group:
            covered[y : y + cell, x : x + cell] += 1
            reach[max(y - cell, 0) : y + 2 * cell + 1, max(x - cell, 0) : x + 2 * cell + 1] += 1
        assert reach.max() <= 1
    assert (covered == 1).all()
