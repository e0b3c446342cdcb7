"""Rendered rigs of every kind, with calibrations that they have drifted from."""

import json

import calibrations
import cv2
import numpy as np
import photos
import pytest
from commands import record, succeed
from photos import degrees, lens, photograph, rig_entries, right_fraction, write_rig
from scenes import render, write_pair

from lestereo_gpu import InputError, Matcher, load, match

pytestmark = pytest.mark.filterwarnings("ignore::lestereo_gpu.StereoWarning")

LENSES = lens(), lens(310, centre=(-4, 5))


def toed_in(angle):
    return [degrees(y=-angle / 2), degrees(y=angle / 2)]


def shoot(lenses, rotations, flat=False):
    (left, truth), (right, _) = (
        photograph(lenses[v], rotations[v], (0.1 * v, 0, 0), flat) for v in (0, 1)
    )
    return (left, right), truth


def assert_is_right(result, truth, least=0.6):
    right, wrong = right_fraction(result, truth)
    assert (result.warnings, right > least, wrong < 0.1) == ((), True, True), (right, wrong)


@pytest.mark.parametrize(("tilt", "roll"), [(-0.2, 0), (0.3, 0), (0.5, 0.5), (0, -0.5)])
def test_a_drifted_rig_gives_the_true_depth_and_a_note(tmp_path, tilt, roll):
    """The calibration's own tilt is -0.2, so that the first drift brings the raw rows level."""
    rotations = [np.eye(3), degrees(0.2, 1.2)]
    pair, truth = shoot(LENSES, [rotations[0], degrees(tilt, 0, roll) @ rotations[1]])
    result = match(*pair, calibration=write_rig(tmp_path, LENSES, rotations))
    assert_is_right(result, truth)
    words = next(note for note in result.notes if note.startswith("the rig has drifted")).split()
    assert (float(words[5]), float(words[10])) == pytest.approx((abs(tilt), abs(roll)), abs=0.06)


@pytest.mark.parametrize("seed", range(10))
def test_a_random_rig_is_right_or_warned_about(tmp_path, seed):
    random = np.random.default_rng(seed)
    lenses = [
        lens(
            random.uniform(280, 330),
            distortion=(random.uniform(-0.2, 0.05), 0.02, 0, 0),
            centre=random.normal(0, 4, 2),
        )
        for _ in range(2)
    ]
    rotations = [
        degrees(*random.normal(0, 0.5, 3)) @ one for one in toed_in(30 * random.random() ** 2)
    ]
    drifts = random.uniform(-0.25, 0.25, (2, 3)) * [1, 0, 1]
    pair, truth = shoot(
        lenses, [degrees(*drift) @ one for drift, one in zip(drifts, rotations, strict=True)]
    )
    result = match(*pair, calibration=write_rig(tmp_path, lenses, rotations), preset="fast")
    right, wrong = right_fraction(result, truth)
    assert result.warnings or (right > 0.25 and wrong < 0.15)


@pytest.mark.parametrize(("angle", "focal"), [(10, 570), (20, 280), (30, 190)])
def test_a_toed_in_rig_keeps_its_picture(tmp_path, angle, focal):
    lenses, rotations, baseline = (
        [lens(focal)] * 2,
        toed_in(angle),
        2 * np.tan(np.radians(angle / 2)),
    )
    (left, truth), (right, _) = (
        photograph(lenses[v], rotations[v], (baseline * v, 0, 0), True) for v in (0, 1)
    )
    result = match(left, right, calibration=write_rig(tmp_path, lenses, rotations, baseline))
    assert_is_right(result, truth)
    assert abs(result.camera.doffs) > 50


def test_a_wide_fisheye_with_unnamed_coefficients_near_zero(tmp_path, monkeypatch):
    monkeypatch.setattr(photos, "PAINT", cv2.resize(photos.PAINT, None, fx=3, fy=3))  # no aliasing
    lenses, rotations = [lens(135, (400, 380), (0.002, 0, 0, 0), fisheye=True)] * 2, [np.eye(3)] * 2
    pair, truth = shoot(lenses, rotations, flat=True)
    result = match(*pair, calibration=write_rig(tmp_path, lenses, rotations))
    assert_is_right(result, truth, least=0.3)
    assert "only as fisheyes" in " ".join(result.notes)


@pytest.mark.parametrize("inverted", [0, 1])
def test_one_camera_may_be_upside_down(tmp_path, inverted):
    rotations = [degrees(z=179.5 * (view == inverted)) for view in (0, 1)]
    pair, truth = shoot(LENSES, rotations)
    assert_is_right(match(*pair, calibration=write_rig(tmp_path, LENSES, rotations)), truth)


def test_frames_that_were_turned_and_exchanged(tmp_path):
    rotations = [np.eye(3), degrees(0.6, 1.2, 0.4)]
    (left, _), (right, truth) = (
        photograph(LENSES[v], rotations[v], (0.1 * v, 0, 0)) for v in (0, 1)
    )
    result = match(
        right[::-1, ::-1], left[::-1, ::-1], calibration=write_rig(tmp_path, LENSES, rotations)
    )
    assert_is_right(result, truth[::-1, ::-1])
    assert "upside down" in " ".join(result.notes)


def test_unlike_cameras_are_rectified_to_the_left_size(tmp_path):
    lenses, rotations = [lens(), lens(450, (470, 360))], toed_in(1)
    pair, truth = shoot(lenses, rotations)
    sizes = {f"size{v + 1}": np.int32([lenses[v].size]) for v in (0, 1)}
    for more in ({}, sizes):
        result = match(*pair, calibration=write_rig(tmp_path, lenses, rotations, **more))
        assert result.right.shape == pair[0].shape
        assert_is_right(result, truth)
    with pytest.raises(InputError, match="differ in size"):
        match(*pair, rectify=False)


def test_meis_lenses_from_vins(tmp_path):
    own = lens(900, distortion=(0.3, 1, 1e-3, 0), xi=2.0)
    (pair, truth), (fx, _, u0), (_, _, v0) = shoot([own] * 2, [np.eye(3)] * 2), *own.matrix[:2]
    text = "%YAML:1.0\nmodel_type: MEI\nimage_width: 320\nimage_height: 240\n"
    text += "mirror_parameters: {xi: 2}\n"
    text += "distortion_parameters: {k1: 0.3, k2: 1, p1: 0.001, p2: 0}\n"
    text += f"projection_parameters: {{gamma1: {fx}, gamma2: {fx}, u0: {u0}, v0: {v0}}}\n"
    (tmp_path / "mei.yaml").write_text(text)
    poses = {f"body_T_cam{view}": calibrations.moved(0.1 * view) for view in (0, 1)}
    config = calibrations.opencv(
        ".yml", {"cam0_calib": "mei.yaml", "cam1_calib": "mei.yaml"} | poses
    )
    (tmp_path / "config.yaml").write_text(config)
    assert_is_right(match(*pair, calibration=tmp_path / "config.yaml"), truth)


def test_a_repeated_pattern_is_no_reason_to_doubt_a_calibration(tmp_path, monkeypatch):
    squares = np.indices(photos.PAINT.shape[:2]) // 9
    monkeypatch.setattr(
        photos, "PAINT", np.float32(photos.PAINT / 3 + 150 * (squares.sum(0) % 2)[..., None])
    )
    pair, truth = shoot(LENSES, toed_in(1), flat=True)
    assert_is_right(match(*pair, calibration=write_rig(tmp_path, LENSES, toed_in(1))), truth, 0.5)


def test_the_rectification_is_opencvs_and_is_stored(tmp_path):
    pair, truth = shoot(LENSES, rotations := toed_in(12))
    result = match(*pair, calibration=write_rig(tmp_path, LENSES, rotations), preset="fast")
    for own, photo, side in zip(LENSES, pair, ("left", "right"), strict=True):
        maps = cv2.initUndistortRectifyMap(
            *own[:2], *result.rectification[side].values(), own.size, cv2.CV_32FC1
        )
        gaps = abs(cv2.remap(photo, *maps, cv2.INTER_CUBIC).astype(int) - getattr(result, side))
        assert np.median(gaps) <= 3
    np.testing.assert_allclose(result.rectification["left"]["rotation"], rotations[0].T, atol=0.003)
    result.save(tmp_path / "out", "depth-map")
    assert np.shape(record(tmp_path / "out")["rectification"]["right"]["projection"]) == (3, 4)
    stored = load(tmp_path / "out")
    np.testing.assert_array_equal(
        stored.unrectify(stored.disparity), result.unrectify(result.disparity)
    )
    assert np.median(abs(result.unrectify(result.left).astype(int) - pair[0])) < 12
    picture = cv2.imread(tmp_path / "out/depth_map.png", cv2.IMREAD_UNCHANGED)
    assert (
        picture.dtype == np.uint16 and np.corrcoef(picture.ravel(), 1 / truth.ravel())[0, 1] > 0.5
    )
    with pytest.raises(InputError, match="shape"):
        result.unrectify(np.zeros((3, 3)))
    assert match(*render(lambda x, y: 5, 40, 60)[:2]).rectification is None


def test_a_matcher_and_a_batch_decide_once(tmp_path):
    rotations = toed_in(2)
    drifted, sound = (
        shoot(LENSES, [rotations[0], degrees(tilt) @ rotations[1]])[0] for tilt in (0.4, 0)
    )
    paths = write_rig(tmp_path, LENSES, rotations)
    with Matcher(preset="fast") as matcher:
        first, second = (matcher.match(*pair, calibration=paths) for pair in (drifted, sound))
    np.testing.assert_array_equal(
        *(one.rectification["right"]["rotation"] for one in (first, second))
    )

    blank = [0 * view + 99 for view in sound]
    for name, pair in zip("abcd", (blank, sound, drifted, sound), strict=True):
        write_pair(tmp_path / "in" / name, *pair)
    command = (
        "batch",
        tmp_path / "in",
        "-o",
        tmp_path / "out",
        "--calib",
        paths[0],
        "--preset",
        "fast",
    )
    succeed(*command)
    (tmp_path / "out/d/run.json").unlink()
    assert "1 done, 3 skipped" in succeed(*command).out
    found = {json.dumps(record(tmp_path / "out" / name)["rectification"]) for name in "abcd"}
    assert len(found) == 1
    assert "drifted" in " ".join(record(tmp_path / "out/d")["notes"])


def test_views_that_were_shifted_beyond_infinity_get_a_warning():
    left, right, _ = render(lambda x, y: -12 + 0.1 * x, 120, 240)
    (warning,) = match(left, right, calibration=(500, 0.1), preset="fast").warnings
    assert warning.code == "scale-uncertain" and "offset of 1" in warning.message


def test_both_cameras_in_one_place_are_refused(tmp_path):
    entries = rig_entries(LENSES, [np.eye(3)] * 2, 0)
    with pytest.raises(InputError, match="same place"):
        calibrations.camera_for(
            calibrations.write(tmp_path, [calibrations.opencv(".yml", entries)]), (320, 240)
        )
