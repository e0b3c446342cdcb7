"""A match at a fraction of the size gives results at full size."""

import numpy as np
import pytest
from scenes import carried_fraction, render, with_box

from lestereo_gpu import Camera, InputError, Matcher, match
from lestereo_gpu.core.planes import disparities

CAMERA = Camera(400, 0.1, cx=140, cy=100, doffs=3)
*PAIR, TRUTH = render(lambda x, y: 14 + 0.05 * x + 0.04 * y, 201, 303)


@pytest.mark.parametrize("scale", [0.5, 0.37])
def test_all_is_at_full_size_and_in_its_units(scale):
    mask = np.ones(TRUTH.shape, bool)
    mask[50:71, 101:130] = False
    whole, result = (match(*PAIR, calibration=CAMERA, mask_left=mask, scale=s) for s in (1, scale))
    assert (result.camera, result.disparity_range) == (whole.camera, whole.disparity_range)
    np.testing.assert_array_equal(result.left, whole.left)
    np.testing.assert_allclose(disparities(result.planes), result.disparity, atol=1e-3)
    assert result.valid.mean() > 0.8 and not (result.valid | (result.confidence > 0))[~mask].any()
    assert abs(np.median((result.disparity - TRUTH)[result.valid])) < 0.05
    assert np.percentile(abs(result.depth() / whole.depth() - 1)[result.valid], 99) < 0.02
    assert np.median(abs(result.right_disparity - whole.right_disparity)) < 0.2
    assert np.median((result.normals() * whole.normals()).sum(axis=-1)) > 0.99


def test_a_range_and_a_prior_are_in_full_size_pixels():
    *pair, truth = with_box(180, 280, (140, 50, 220, 130), far=10, near=34)
    result = match(*pair, scale=0.5, min_disparity=7, max_disparity=37, prior=truth)
    assert result.disparity_range == (7, 37) and not result.warnings
    assert np.mean(abs(result.disparity - truth)[result.valid] > 1) < 0.02


def test_a_sequence_goes_on_at_that_size():
    with Matcher(scale=0.5) as matcher:
        second = matcher.match(*PAIR, prior=matcher.match(*PAIR))
    assert carried_fraction(second) > 0.9
    assert np.median(abs(second.disparity - TRUTH)) < 0.1


def test_a_volume_cannot_be_scaled():
    with pytest.raises(InputError, match="--scale"):
        match(*PAIR, scale=0.5, cost_volume=np.zeros((4, *TRUTH.shape), np.float32))
