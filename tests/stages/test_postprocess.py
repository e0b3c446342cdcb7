import numpy as np
import pytest
from scenes import bad_share, texture, with_box

from lestereo_gpu import Settings, match
from lestereo_gpu.backends.cpu.median import weighted_median
from lestereo_gpu.backends.cpu.postprocess import Finished
from lestereo_gpu.model.consistency import disagreement
from lestereo_gpu.model.energy import colour_weights
from lestereo_gpu.model.fill import fill_from_behind
from lestereo_gpu.model.planes import disparities
from lestereo_gpu.model.planes import level as level_planes
from lestereo_gpu.stages import second_opinions as opinions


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
    filtered = weighted_median(planes, image, where, reach, 10, threads=2, trust=trust)
    np.testing.assert_array_equal(filtered[~where], planes[~where])
    for y, x in np.argwhere(where):
        window = np.s_[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]
        weights = colour_weights(image[window], image[y, x], 10)
        weights = weights * trust[window] if with_trust else weights
        values, median = planes[window] @ [x, y, 1], filtered[y, x] @ [x, y, 1]
        assert (planes[window] == filtered[y, x]).all(axis=-1).any()
        for side in (values < median - 1e-4, values > median + 1e-4):
            assert weights[side].sum() <= 0.5001 * weights.sum()


def test_where_opinions_differ_the_agreed_surroundings_decide():
    shape, settings = (40, 50), Settings()
    maps = np.full((3, *shape), 5, np.float32)
    maps[0, 10:20, 10:20], maps[1, 10:20, 10:20] = 12, 15  # the vote alone would say 12
    maps[:, 25:35, 30:40] = 9
    first = Finished(level_planes(maps[0]), maps[0], np.ones(shape, bool), np.zeros(shape, "f4"))
    others, image = [level_planes(one) for one in maps[1:]], np.zeros((*shape, 3), np.float32)
    settled = opinions.settle(first, others, image, (0, 20), settings, 1)
    np.testing.assert_array_equal(settled.disparity, maps[2])
    np.testing.assert_array_equal(settled.valid, maps[0] == maps[2])


def test_the_check_rejects_disagreement_and_matches_out_of_view():
    own, other = np.float32([[1, 1, 1, 2.4, -1]]), np.float32([[-1, -1.5, 0, 0, 0]])
    np.testing.assert_allclose(disagreement(own, other), [[np.inf, 0, 0.5, 0.9, np.inf]], atol=1e-6)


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


def test_an_occlusion_is_filled_flagged_and_doubted():
    left, right, truth = with_box(90, 140, (70, 25, 110, 65), far=5, near=17)
    result, hidden = match(left, right, max_disparity=24), np.s_[30:60, 60:68]
    assert result.valid[hidden].mean() < 0.1
    assert result.valid[:20, 10:].mean() > 0.99
    assert bad_share(result.disparity, truth, 1) < 0.03
    assert 1 - result.confidence[hidden].mean() > 5 * (1 - result.confidence[:20, 20:].mean())
    assert 0 <= result.confidence.min() <= result.confidence.max() <= 1
    assert np.median(result.right_disparity[30:60, 58:88]) == pytest.approx(17, abs=0.1)


@pytest.mark.parametrize("preset", ["balanced", "fast", "le-gf"])
def test_wrong_pixels_are_doubted(preset):
    left, right, truth = with_box(90, 140, (70, 25, 110, 65), far=5, near=17)
    result = match(left, right, preset=preset, max_disparity=24, iterations=2)
    wrong = abs(result.disparity - truth) > 1
    assert wrong.any()
    assert result.confidence[wrong].mean() < 0.6 < 0.8 < result.confidence[~wrong].mean()


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (7, 2)])
def test_confidence_of_a_tiny_or_blank_pair(size):
    for image in (texture(*size), np.zeros(size)):
        confidence = match(image, image, max_disparity=0).confidence
        assert confidence.shape == size
        assert ((confidence >= 0) & (confidence <= 1)).all()
