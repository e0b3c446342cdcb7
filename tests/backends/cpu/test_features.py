import numpy as np
import pytest

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.model.features import soft_rank


@pytest.mark.parametrize("size", [(1, 1), (1, 19), (13, 1), (21, 37)])
@pytest.mark.parametrize("reach", [1, 2])
def test_the_soft_rank_against_the_model(level, size, reach):
    levels = np.random.default_rng(reach).uniform(0, 12, size).astype(np.float32)
    found = native.kernels().soft_rank(levels, reach, 4)
    np.testing.assert_allclose(found, soft_rank(levels, reach, 4), atol=1e-5)
