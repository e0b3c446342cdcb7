import numpy as np
import pytest
from scenes import texture

from lestereo_gpu import Settings
from lestereo_gpu.backends.cpu.postprocess import weighted_median
from lestereo_gpu.model.energy import colour_weights


@pytest.mark.parametrize(
    ("size", "reach"), [((1, 1), 3), ((5, 37), 0), ((23, 19), 4), ((17, 40), 20)]
)
@pytest.mark.parametrize("with_trust", [False, True])
def test_the_weighted_median_against_the_model(level, size, reach, with_trust):
    random = np.random.default_rng(reach)
    image = texture(*size) / 4
    planes = np.float32(random.normal(0, [0.1, 0.1, 20], (30, 3)))[random.integers(0, 30, size)]
    where = random.random(size) < 0.7
    trust = random.uniform(0.01, 1, size).astype(np.float32) ** 3 if with_trust else None
    labels = np.dstack([planes, trust]) if with_trust else planes
    filtered = weighted_median(labels, image, where, Settings(median_radius=reach, workers=2))
    np.testing.assert_array_equal(filtered[~where], planes[~where])
    for y, x in np.argwhere(where):
        window = np.s_[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]
        weights = colour_weights(image[window], image[y, x], 10)
        weights = weights * trust[window] if with_trust else weights
        values, median = planes[window] @ [x, y, 1], filtered[y, x] @ [x, y, 1]
        assert (planes[window] == filtered[y, x]).all(axis=-1).any()
        for side in (values < median - 1e-4, values > median + 1e-4):
            assert weights[side].sum() <= 0.5001 * weights.sum()
