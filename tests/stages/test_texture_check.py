"""No evidence, no claim."""

import numpy as np
import pytest
from scenes import render, with_box

from lestereo_gpu import Camera, match

pytestmark = pytest.mark.filterwarnings("ignore::lestereo_gpu.StereoWarning")


def noisy(views, sigma):
    noise = np.random.default_rng(1).normal(0, sigma, np.shape(views))
    return np.rint(views + noise).clip(0, 255).astype(np.uint8)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("preset", ["balanced", "fast"])
@pytest.mark.parametrize("sigma", [0, 2, 6])
@pytest.mark.parametrize(("rows", "warnings"), [(70, []), (130, ["little-matched"])])
def test_a_sky(preset, sigma, rows, warnings):
    views = np.array(render(lambda x, y: 9, 200, 240)[:2], float)
    views[:, :rows] = 200 + 0.2 * np.arange(rows)[:, None, None]
    result = match(*noisy(views, sigma), preset=preset, calibration=Camera(200, 0.1))
    assert result.valid[:rows].mean() < 0.03
    assert np.mean(result.confidence[:rows] > 0.5) < 0.05
    assert result.valid[rows + 8 :, 12:].mean() > 0.97
    cloud = result.cloud()
    assert np.mean(abs(200 * 0.1 / cloud["z"] - 9) < 0.5) > 0.95  # the sky gives no points
    assert len(cloud) == pytest.approx((200 - rows) * 231, rel=0.1)
    assert codes(result) == warnings


@pytest.mark.parametrize("level", [0, 150])
def test_a_plain_object_that_its_edges_pin_down(level):
    left, right, _ = with_box(160, 200, (70, 50, 140, 110), far=8, near=8)
    left[50:110, 70:140] = right[50:110, 62:132] = level
    result = match(left, right)
    assert (result.valid & (abs(result.disparity - 8) < 1))[50:110, 70:140].mean() > 0.95


@pytest.mark.parametrize("case", ["white", "lens cap", "black right", "black left", "twice", "far"])
def test_nothing_to_match(pair, case):
    image = pair[0]
    views = {
        "white": [0 * image + 255] * 2,
        "lens cap": noisy([0 * image + 12] * 2, 3),
        "black right": [image, 0 * image],
        "black left": [0 * image, image],
        "twice": [image, image],
        "far": noisy([image, image], 1),
    }[case]
    result = match(*views)
    assert codes(result).count("little-matched") == 1
    assert np.isfinite(result.disparity).all()
    assert case in ("twice", "far") or result.valid.mean() < 0.02
