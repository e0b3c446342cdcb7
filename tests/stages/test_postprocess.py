import numpy as np
import pytest
from scenes import bad_fraction, texture, with_box

from lestereo_gpu import match


def test_an_occlusion_is_filled_flagged_and_doubted():
    left, right, truth = with_box(90, 140, (70, 25, 110, 65), far=5, near=17)
    result, hidden = match(left, right, max_disparity=24), np.s_[30:60, 60:68]
    assert result.valid[hidden].mean() < 0.1
    assert result.valid[:20, 10:].mean() > 0.99
    assert bad_fraction(result.disparity, truth, 1) < 0.03
    assert 1 - result.confidence[hidden].mean() > 5 * (1 - result.confidence[:20, 20:].mean())
    assert 0 <= result.confidence.min() <= result.confidence.max() <= 1
    assert np.median(result.right_disparity[30:60, 58:88]) == pytest.approx(17, abs=0.1)


@pytest.mark.parametrize("preset", ["balanced", "fast", "le-gf"])
def test_wrong_pixels_are_doubted(preset):
    left, right, truth = with_box(90, 140, (70, 25, 110, 65), far=5, near=17)
    result = match(left, right, preset=preset, max_disparity=24, iterations=2)
    wrong = abs(result.disparity - truth) > 1
    assert wrong.any()
    # They lie on the box's edge, where three quarters of the valid pixels of real scenes are right.
    assert result.confidence[wrong].mean() < 0.75 < 0.8 < result.confidence[~wrong].mean()
    assert np.mean(result.confidence[wrong] >= 0.9) < 0.1


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (7, 2)])
def test_confidence_of_a_tiny_or_blank_pair(size):
    for image in (texture(*size), np.zeros(size)):
        confidence = match(image, image, max_disparity=0).confidence
        assert confidence.shape == size
        assert ((confidence >= 0) & (confidence <= 1)).all()
