import numpy as np
import pytest
from scenes import texture

from lestereo_gpu import Settings
from lestereo_gpu.backends.cpu.postprocess import fill_from_around, trimmed, weighted_median
from lestereo_gpu.model.energy import colour_weights
from lestereo_gpu.model.maps import RawMaps
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.smoothness import STEPS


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


def source(valid, x, y, dx, dy):
    """The nearest valid pixel that way, or up to two valid ones further."""
    found = []
    while (
        0 <= (x := x + dx) < valid.shape[1] and 0 <= (y := y + dy) < len(valid) and len(found) < 3
    ):
        if valid[y, x]:
            found.append((y, x))
        elif found:
            break
    return found[-1:]


@pytest.mark.parametrize("size", [(1, 1), (1, 19), (13, 1), (21, 34)])
@pytest.mark.parametrize(("nearer", "share"), [(1, 0.7), (-1, 0.3), (1, 0.02)])
def test_the_fill_against_the_model(level, size, nearer, share):
    random = np.random.default_rng(size[1])
    image, valid = texture(*size), random.random(size) < share
    planes = np.float32(random.normal([0, 0, 3 * nearer], [0.1, 0.1, 3], (*size, 3)))
    other = np.float32(random.normal(-3 * nearer, 2, size))
    raw = RawMaps(planes, other, Pair(Photo(image), None), Range(-5, 6), nearer)
    filled = fill_from_around(planes, valid, raw)
    np.testing.assert_array_equal(filled[valid], planes[valid])
    for y, x in np.argwhere(~valid):
        votes = []
        for pixel in (pixel for step in STEPS for pixel in source(valid, x, y, *step)):
            disparity = planes[pixel] @ [x, y, 1]
            weight, match = (
                colour_weights(image[pixel], image[y, x], 30) + 0.02,
                round(x - disparity),
            )
            if not -6 <= disparity <= 7:
                weight *= 0.01
            elif 0 <= match < size[1] and nearer * (disparity + other[y, match]) > 1:
                weight *= 0.1
            votes.append((nearer * disparity, weight, pixel))
        sums = np.cumsum([weight for _, weight, _ in sorted(votes)])
        chosen = sorted(votes)[np.argmax(sums >= 0.4 * sums[-1])][2] if votes else (y, x)
        np.testing.assert_array_equal(filled[y, x], planes[chosen])


@pytest.mark.parametrize("nearer", [1, -1])
def test_trimming_takes_back_a_surface_that_has_spread(level, nearer):
    image = np.full((20, 30, 3), 60, np.float32)
    image[:, 15:] = 200
    planes = np.zeros((20, 30, 3), np.float32)
    planes[:, 14:, 2] = 8 * nearer
    raw = RawMaps(planes, None, Pair(Photo(image), None), Range(-9, 9), nearer)
    after, kept = trimmed(planes, raw, Settings(workers=1))
    np.testing.assert_array_equal(after[..., 2], 8 * nearer * (image[..., 0] > 100))
    assert set(np.nonzero(~kept)[1]) == {14}
