"""Each preset's error on the sample pair. Rounding moves it by under half a point."""

import cv2
import pytest

from lestereo_gpu import match
from lestereo_gpu.io.scenes import motorcycle
from lestereo_gpu.settings import PRESETS

# By how much the pair is reduced, for the slow presets; then bad0.5 and bad1.0 with seed 0.
SCORES = {
    "balanced": (1, 8.08, 5.55),
    "fast": (1, 10.91, 6.87),
    "accurate": (1, 7.55, 5.25),
    "le-gf": (1, 14.47, 8.97),
    "le-bf": (3, 14.03, 9.04),
    "le-v3": (3, 25.14, 11.33),
}


@pytest.mark.parametrize("preset", PRESETS)
def test_no_preset_gets_a_point_worse(preset):
    """A gain fails too, so that the figures here follow it."""
    (images, truth), (factor, *expected) = motorcycle(), SCORES[preset]
    height, width = (length // factor for length in truth.disparity.shape)
    whole = slice(height * factor), slice(width * factor)
    pair = [cv2.resize(i[whole], (width, height), interpolation=cv2.INTER_AREA) for i in images]
    result = match(*pair, preset=preset, max_disparity=63 // factor, seed=0, backend="cpu")
    scores = result.score(
        truth.disparity[whole][factor // 2 :: factor, factor // 2 :: factor] / factor
    )
    assert [scores["bad0.5_all"], scores["bad1.0_all"]] == pytest.approx(expected, abs=0.9)
