"""Repeated patterns."""

import numpy as np
import pytest
from scenes import render

from lestereo_gpu import match

Y, X = np.indices((160, 280))


def panel(period, near, slope, ends):
    """In front of a wall at 5, which a period of 16 confuses with 21 and 37."""
    *walls, _ = render(lambda x, y: 5, *X.shape)
    views = []
    for wall, x in zip(walls, (X, (X + near - 140 * slope) / (1 - slope)), strict=True):
        face = 128 + 70 * np.tanh(4 * np.sin(2 * np.pi * x / period) * np.sin(Y / 7))
        inside = (x > ends[0]) & (x < ends[1]) & (abs(Y - 80) < 55 if ends[0] > 0 else True)
        noise = np.random.default_rng(len(views)).normal(0, 1.5, wall.shape)
        views.append((np.where(inside[..., None], face[..., None], wall) + noise).clip(0, 255))
    return np.uint8(views), near + slope * (X - 140)


@pytest.mark.parametrize("options", [{}, {"preset": "fast"}, {"max_disparity": 64}])
@pytest.mark.parametrize(
    ("period", "slope", "ends"), [(16, 0, (80, 240)), (11.3, 0.03, (80, 240)), (16, 0, (80, 999))]
)
def test_its_ends_decide(period, slope, ends, options):
    views, truth = panel(period, 37, slope, ends)
    result = match(*views, **options)
    assert (result.valid & (abs(result.disparity - truth) < 1))[30:130, 85:235].mean() > 0.97


@pytest.mark.parametrize("options", [{}, {"max_disparity": 64}])
def test_without_ends_nothing_is_claimed(options):
    with pytest.warns(UserWarning, match="little-matched"):
        result = match(*panel(16, 37, 0, (-999, 999))[0], **options)
    assert len(result.warnings) == 1
    assert np.mean(result.confidence > 0.5) < 0.05
    assert result.valid.mean() < 0.05


def test_studs_on_a_receding_floor_are_near_or_not_valid(data):
    """The toy behind them lies at 65 pixels, and the wall, which their period also fits, at 24."""
    result = match(*sorted((data / "cases/studded-plate").glob("*g"))[:2])
    assert np.mean((result.valid & (result.disparity < 65))[570:660, 500:1000]) < 0.1
