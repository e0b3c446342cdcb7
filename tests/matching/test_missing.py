"""Missing pixels, however they are marked, change nothing around them and claim nothing."""

import cv2
import numpy as np
import pytest
import tifffile
from commands import record, refuse, succeed
from PIL import Image
from references.energy import raw_costs
from scenes import CPU, images_of, render, slanted, write_pair

from lestereo_gpu import Camera, InputError, Settings, match
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.io.disparity import read_disparity
from lestereo_gpu.stages.costs import colour_cost, robust_cost

*VIEWS, TRUTH = render(slanted, 96, 140)
Y, X = np.indices(TRUTH.shape)
MASKS = [(np.hypot(X - x, Y - 45) > 16) & (X + Y > 30) for x in (70, 95)]
DEEP = [np.float32(view[..., 0]) * 2 + 900 for view in VIEWS]


def holed(value, dtype="f4"):
    return [
        np.where(mask, view, value).astype(dtype) for view, mask in zip(DEEP, MASKS, strict=True)
    ]


def check(result):
    left, right = (cv2.distanceTransform(np.uint8(mask), cv2.DIST_L2, 5) for mask in MASKS)
    matches = np.rint(X - TRUTH).astype(int)
    clear = (left > 4) & (right[Y, matches] > 4) & (matches >= 0)
    assert np.mean(abs(result.disparity - TRUTH)[clear] > 1) < 0.015
    assert result.valid[clear].mean() > 0.95
    assert np.isfinite(result.disparity).all()
    assert not result.valid[~MASKS[0]].any()
    assert not result.confidence[~MASKS[0]].any()
    assert result.valid[(right[Y, matches] == 0) & (matches >= 0)].mean() < 0.1
    assert len(result.cloud(Camera(100, 0.1))) == result.valid.sum()
    assert not result.warnings


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "fast"},
        {"preset": "accurate"},
        {"preset": "le-gf", "iterations": 3},
        {"cost": "mccnn-fast"},
    ],
)
def test_with_every_preset_and_cost(options):
    check(match(*holed(np.nan), **options))


def test_every_way_to_mark_them_gives_the_same(tmp_path):
    expected = match(*holed(np.nan))
    ways = [
        match(*holed(-np.inf)),
        match(*holed(-3.4028235e38)),
        match(*holed(-9999), nodata=-9999),
        match(*holed(65535, "u2"), nodata=65535),
        match(*holed(5), mask_left=MASKS[0], mask_right=np.uint8(MASKS[1])),
        match(*(np.ma.masked_equal(view, 7) for view in holed(7))),
    ]
    for value, dtype in ((-9999, "i2"), (65535, "u2"), (-9999.9, "f4")):
        paths = [tmp_path / name for name in ("l.tif", "r.tif")]
        for path, view in zip(paths, holed(value, dtype), strict=True):
            tifffile.imwrite(path, view, extratags=[(42113, "s", 0, str(value))])
        ways.append(match(*paths))
    for result in ways:
        np.testing.assert_array_equal(result.disparity, expected.disparity)
        np.testing.assert_array_equal(result.valid, expected.valid)


def test_the_flags(tmp_path):
    left, right = write_pair(tmp_path, *VIEWS)
    masks = write_pair(tmp_path, *MASKS, names=("a.png", "b.png"))
    command = "run", "--left", left, "--right", right, "--out", tmp_path / "out"
    succeed(*command, "--mask-left", masks[0], "--mask-right", masks[1], "--bands", "3,1")
    expected = match(*VIEWS, mask_left=MASKS[0], mask_right=MASKS[1], bands=[3, 1])
    check(expected)
    np.testing.assert_array_equal(
        read_disparity(tmp_path / "out/disparity.pfm"), expected.disparity
    )
    assert any("left image is masked" in note for note in record(tmp_path / "out")["notes"])
    Image.new("L", (9, 9), 255).save(masks[0])
    assert "a.png is 9x9" in refuse(*command, "--mask-left", masks[0])
    assert "no band 4" in refuse(*command, "--bands", "4")
    assert "counted from 1" in refuse(*command, "--bands", "0,1,2")


def test_only_the_bands_that_are_named_are_matched():
    noise = np.random.default_rng(0).integers(0, 255, (2, *TRUTH.shape, 5), np.uint8)
    stacks = [np.dstack(parts) for parts in zip(noise, VIEWS, strict=True)]
    np.testing.assert_array_equal(match(*stacks, bands=(6, 7, 8)).planes, match(*VIEWS).planes)


def test_a_mask_may_be_painted_in_colour_or_be_an_alpha_channel():
    shown = np.uint8(MASKS[0]) * 255
    for mask in (np.dstack([0 * shown, 0 * shown, shown]), np.dstack([0 * shown, shown])):
        np.testing.assert_array_equal(
            images_of(*VIEWS, masks=Pair(mask, None)).left.mask.numpy(), MASKS[0]
        )


def test_a_saturated_colour_is_no_gap():
    red = VIEWS[0] * np.uint8([1, 0, 0])
    red[..., 0] |= 64
    assert images_of(red, red, nodata=0).left.mask is None


@pytest.mark.parametrize("options", [{"mask_left": 0 * X}, {"nodata": 7}])
def test_nothing_left_is_refused(options):
    with pytest.raises(InputError, match=r"zero everywhere|no pixel to match"):
        match(7 + 0 * X, X, **options)


def test_a_users_volume_is_not_read_where_pixels_are_missing():
    volume = np.float32(abs(np.arange(20)[:, None, None] - TRUTH) / 4).clip(0, 1)
    volume[:, ~MASKS[0]] = np.nan
    check(match(*holed(np.nan), cost_volume=volume))
    assert np.isnan(volume[:, ~MASKS[0]]).all()


@pytest.mark.parametrize("cost_of", [robust_cost, lambda *given: colour_cost(*given, Settings())])
def test_a_missing_pixel_costs_the_same_on_every_plane(cost_of):
    cost = cost_of(CPU, images_of(*holed(np.nan)))
    costs = [raw_costs(cost, 0 * TRUTH + disparity)[~MASKS[0]] for disparity in (-25, 0, 3.5, 20)]
    assert np.ptp(costs) == 0
