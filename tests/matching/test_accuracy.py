"""Each preset's error on the sample pair."""

import functools

import cv2
import pytest

from lestereo_gpu import match
from lestereo_gpu.io.scenes import motorcycle
from lestereo_gpu.settings import PRESETS

# By how much the pair is reduced, for the slow presets; then bad0.5 and bad1.0 with seed 0.
SCORES = {
    "balanced": (1, 8.45, 5.77),
    "fast": (1, 10.10, 7.34),
    "accurate": (1, 7.50, 5.40),
    "le-gf": (1, 14.47, 8.97),
    "le-bf": (3, 14.03, 9.04),
    "le-v3": (3, 25.14, 11.33),
}


@functools.cache
def score(preset):
    (images, truth), factor = motorcycle(), SCORES[preset][0]
    height, width = (length // factor for length in truth.disparity.shape)
    whole = slice(height * factor), slice(width * factor)
    pair = [cv2.resize(i[whole], (width, height), interpolation=cv2.INTER_AREA) for i in images]
    result = match(*pair, preset=preset, max_disparity=63 // factor, seed=0, backend="cpu")
    scores = result.score(
        truth.disparity[whole][factor // 2 :: factor, factor // 2 :: factor] / factor
    )
    return scores["bad0.5_all"], scores["bad1.0_all"]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_keeps_its_score(preset):
    """A gain fails too, so that the figures here follow it. A random start varies more."""
    tolerance = 0.9 if preset.startswith("le-") else 0.35
    assert score(preset) == pytest.approx(SCORES[preset][1:], abs=tolerance)


def test_a_slower_preset_has_fewer_errors():
    fast, balanced, accurate = (score(preset)[0] for preset in ("fast", "balanced", "accurate"))
    assert accurate + 0.3 < balanced < fast - 1
