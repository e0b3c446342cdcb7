"""The quick look at a pair: its range, its alignment and its warnings."""

import warnings

import cv2
import numpy as np
import pytest
from scenes import CPU, bad_fraction, images_of, render, slanted, texture, with_box

from lestereo_gpu import Settings, StereoWarning, match
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.io.images import read_image
from lestereo_gpu.io.scenes import find_scene, read_truth
from lestereo_gpu.stages.geometry import Rig
from lestereo_gpu.stages.preflight import preflight
from lestereo_gpu.stages.ranges import with_stated_ends
from lestereo_gpu.stages.rectify import rectify
from lestereo_gpu.stages.rows import _misalignment
from lestereo_gpu.stages.sparse_matches import SparseMatches


def look(left, right, **changes):
    journal, images = Journal(is_silent=True), images_of(left, right)
    settings = with_stated_ends(Settings(**changes), None, [], images.left.shape[1], journal)
    rectified = rectify(CPU, images, Rig(raw=False, may_adjust=settings.align))
    span = preflight(CPU, rectified, settings, journal).pair.disparity_range
    return span, {warning.code: warning.message for warning in journal.warnings}


@pytest.fixture(scope="module")
def wall():
    return render(slanted, 200, 300)[:2]


def test_a_scene_far_from_zero_is_found():
    (low, high), found = look(*render(lambda x, y: 200 + 0.1 * x, 200, 600)[:2])
    assert 170 < low < 222
    assert 260 <= high < 290
    assert not found


def test_a_small_near_object_is_within_the_range():
    left, right, _ = with_box(400, 600, (400, 200, 428, 228), far=10, near=90)
    result = match(left, right, preset="fast")
    assert result.disparity_range[0] <= 9
    assert 91 <= result.disparity_range[1] < 120
    assert np.median(result.disparity[204:224, 404:424]) == pytest.approx(90, abs=0.5)


def test_swapped_views_get_both_readings(wall):
    (low, high), found = look(*wall[::-1])
    assert low < -22 < -7 < high
    assert "swapped" in found["views-swapped"]
    assert "converge" in found["views-swapped"]
    assert list(look(*wall[::-1], max_disparity=40)[1]) == ["views-swapped"]
    assert not look(*wall[::-1], min_disparity=-40, max_disparity=0)[1]


def test_a_small_range_is_named_before_the_long_work(wall):
    stages = []
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(StereoWarning, match=r"range-too-small.* [0-6] to 2[4-9]"),
    ):
        match(*wall, max_disparity=12, progress=lambda stage, _: stages.append(stage))
    assert stages[-1] == "survey"


@pytest.mark.parametrize("kind", ["unrelated", "top and bottom", "turned", "far apart"])
def test_pairs_that_are_not_rectified(wall, kind):
    left, right = wall
    other = {
        "unrelated": texture(200, 300, seed=9).astype(np.uint8),
        "top and bottom": np.roll(left, 15, axis=0),
        "turned": cv2.warpAffine(right, cv2.getRotationMatrix2D((150, 100), 5, 1), (300, 200)),
        "far apart": np.roll(right, 20, axis=0),
    }[kind]
    assert "rectify" in look(left, other, max_disparity=30)[1]["not-rectified"]


@pytest.mark.parametrize("drop", [0.6, -3.0])
def test_rows_that_are_off_are_corrected_and_reported(drop):
    left, right, truth = render(slanted, 120, 160, drop=drop)
    result = match(left, right, max_disparity=20)
    assert bad_fraction(result.disparity[4:-4], truth[4:-4], 0.2) < 0.01
    (note,) = (note for note in result.notes if "vertical" in note)
    assert float(note.split()[-2]) == pytest.approx(abs(drop), abs=0.15)


def test_the_papers_presets_leave_the_rows_and_warn():
    left, right, _ = render(slanted, 120, 160, drop=3)
    with pytest.warns(StereoWarning, match="not-rectified"):
        result = match(left, right, preset="le-gf", max_disparity=20, iterations=0)
    np.testing.assert_array_equal(result.right, right)


def test_no_clean_scene_warns_and_every_range_is_found(data):
    patterns = (
        "middlebury-v2/*",
        "middlebury-v3/*/*",
        "middlebury-2005-2006/*",
        "eth3d/*",
        "kitti-2015/*/image_2/*",
    )
    scenes = [path for pattern in patterns for path in sorted(data.glob(pattern))]
    assert scenes
    for scene in scenes:
        files, truth = find_scene(scene), read_truth(scene)
        pair = read_image(files.left), read_image(files.right)
        (low, high), found = look(*pair)
        assert not found and low >= 0, scene
        if truth is not None:
            known = truth.disparity[next(iter(truth.regions().values()))]
            assert np.mean((known < low) | (known > high)) < 0.01, scene
            assert not look(*pair, max_disparity=int(known.max()) + 1, align=False)[1], scene


def test_real_files(data):
    (low, high), found = look(data / "files/mpo/frozenpond.mpo", None)
    assert low < -100 < high
    assert list(found) == ["views-swapped"]
    raw = [
        read_image(data / f"files/opencv-yml-chessboard/{side}01.jpg") for side in ("left", "right")
    ]
    assert "not-rectified" in look(*raw)[1]


def test_infrared_dots(data):
    folder = data / "files/active-ir-simsense"
    result = match(folder / "left1.png", folder / "right1.png", preset="fast")
    assert not result.warnings
    assert result.valid.mean() > 0.6


@pytest.mark.parametrize(
    ("level", "false", "fits"), [(84, 102, True), (29, 40, False), (70, 200, False)]
)
def test_many_level_matches_outweigh_a_chessboards_false_ones(level, false, fits):
    points = np.zeros((level + false, 2))
    problem = _misalignment(SparseMatches(points, points, 1200, (480, 640)), np.zeros(level), True)
    assert (problem is None) == fits
