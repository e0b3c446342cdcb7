"""Raw pairs of a rendered wall, with calibrations that fit, do not, or leave the scale in doubt."""

import calibrations as rig
import cv2
import numpy as np
import pytest
from commands import record, succeed
from scenes import texture

from lestereo_gpu import match

pytestmark = pytest.mark.filterwarnings("ignore::lestereo_gpu.StereoWarning")

SIZE, DEPTH = (320, 240), 2.5
MATRIX = np.array([[300, 0, 160.0], [0, 300, 120], [0, 0, 1]])
LENS, TURN = np.array([[-0.2, 0.05, 0, 0]]), cv2.Rodrigues(np.array([0.03, -0.01, 0.02]))[0]


def photograph(shift=(-0.15, 0.005, 0), model=cv2, matrix=MATRIX):
    """Both views, and the rig under OpenCV's names."""
    shift, pixels = np.array([shift]).T, np.indices(SIZE[::-1], float)[::-1].reshape(2, -1).T
    lens = LENS if model is cv2 else LENS / 10
    rays = model.undistortPoints(np.ascontiguousarray(pixels[:, None]), matrix, lens)
    rays = np.vstack([rays.reshape(-1, 2).T, np.ones(len(pixels))])

    def view(turn, move):
        origin, directions = -turn.T @ move, turn.T @ rays
        hits = (origin + directions * (DEPTH - origin[2]) / directions[2])[:2] * matrix[0, 0] / 2.7
        hits = np.float32(hits.reshape(2, *SIZE[::-1]) + 400)
        return cv2.remap(texture(800, 800), *hits, cv2.INTER_CUBIC)

    entries = {"M1": matrix, "D1": lens, "M2": matrix, "D2": lens, "R": TURN, "T": shift}
    return (view(np.eye(3), 0 * shift), view(TURN, shift)), entries


@pytest.fixture
def run(tmp_path):
    def matched(images, entries):
        paths = rig.write(tmp_path, [rig.opencv(".yml", entries)])
        return match(*images, calibration=paths, preset="fast")

    return matched


def codes(result):
    return [warning.code for warning in result.warnings]


def assert_sees_the_wall(result, note=""):
    assert (result.rectified, codes(result)) == (True, [])
    assert note in " ".join(result.notes)
    assert result.valid.mean() > 0.5
    assert np.median(result.depth()[result.valid]) == pytest.approx(DEPTH, rel=0.006)


def test_a_raw_pair_is_rectified_and_a_rectified_one_is_not(run, tmp_path):
    images, entries = photograph()
    assert_sees_the_wall(result := run(images, entries))
    assert "fisheye" not in " ".join(result.notes)
    result.save(tmp_path)
    saved = rig.camera_for(tmp_path / "rectified_calib.txt", SIZE)
    assert saved.baseline == pytest.approx(result.camera.baseline)
    again = run((result.left, result.right), entries)
    assert (again.rectified, again.camera) == (False, result.camera)
    assert codes(again) == ["scale-uncertain"]  # any other focal length would fit as well


def test_a_pair_rectified_elsewhere_takes_the_files_own_projections(run):
    images, entries = photograph()
    lenses = MATRIX, LENS, MATRIX, LENS
    *turns, p1, p2, q = cv2.stereoRectify(*lenses, SIZE, TURN, entries["T"], alpha=1)[:5]
    maps = [
        cv2.initUndistortRectifyMap(MATRIX, LENS, turn, projection, SIZE, cv2.CV_32FC1)
        for turn, projection in zip(turns, (p1, p2), strict=True)
    ]
    pair = [cv2.remap(image, *to, cv2.INTER_CUBIC) for image, to in zip(images, maps, strict=True)]
    for own in ({"Q": q}, {"P1": p1, "P2": p2}):
        result = run(pair, entries | own)
        assert (result.rectified, codes(result)) == (False, [])
        assert np.median(result.depth()[80:160, 100:220]) == pytest.approx(DEPTH, rel=0.01)


def test_the_rows_tell_a_fisheye(run):
    wide = MATRIX * [[0.6, 1, 1], [1, 0.6, 1], [1, 1, 1]]
    assert_sees_the_wall(run(*photograph(model=cv2.fisheye, matrix=wide)), "as fisheyes")


@pytest.mark.parametrize("down", [0.15, -0.15])
def test_an_upright_rig_is_turned(run, down):
    result = run(*photograph((0.004, down, 0)))
    assert_sees_the_wall(result, "turned by a quarter")
    assert result.disparity.shape == SIZE


def test_matlabs_order(run):
    images, entries = photograph()
    result = run(images, entries | {name: entries[name].T for name in ("M1", "M2", "R")})
    assert_sees_the_wall(result, "MATLAB's order")
    assert result.camera == run(images, entries).camera


def test_the_second_camera_may_be_the_left_one(run):
    images, entries = photograph((0.15, 0.005, 0))
    assert_sees_the_wall(run(images[::-1], entries), "is on the left")
    assert codes(run(images, entries)) == ["views-swapped"]


def test_swapped_views_are_named(run):
    images, entries = photograph()
    assert codes(run(images[::-1], entries)) == ["views-swapped"]


@pytest.mark.parametrize("angles", [(0.15, 0, 0), (0.1, 1.1, 0.1)])
def test_a_calibration_that_does_not_fit_is_named(run, angles):
    images, entries = photograph()
    warning, *_ = run(images, entries | {"R": cv2.Rodrigues(np.array(angles, float))[0]}).warnings
    assert warning.code == "not-rectified"
    assert "calibration0 does not fit" in warning.message


@pytest.mark.parametrize(
    ("length", "more", "metres", "doubtful"),
    [
        (0.063, {}, 0.063, False),
        (100.3, {}, 0.1003, False),
        (7.5, {}, 0.0075, True),
        (7.5, {"baseline_cm": 7.5}, 0.075, False),
        (75, {"baseline_cm": 7.5}, 0.075, False),
        (7.5, {"unit": "cm"}, 0.075, False),
    ],
)
def test_a_baselines_unit(tmp_path, length, more, metres, doubtful):
    entries = rig.LENSES | rig.POSE | {"T": np.array([[-length], [0], [0.0]])} | more
    pair = rig.rectified(rig.write(tmp_path, [rig.opencv(".yml", entries)]))
    assert pair.camera.baseline == pytest.approx(metres)
    assert any("scale-uncertain" in str(note) for note in pair.notes) == doubtful


@pytest.mark.parametrize(("scale", "doubtful"), [(0.55, True), (0.75, True), (1, False), (2, True)])
def test_resized_images_show_by_the_principal_point(tmp_path, scale, doubtful):
    size = tuple(round(side * scale) for side in rig.SIZE)
    pair = rig.rectified(rig.write(tmp_path, rig.FORMATS["bare q"]), size)
    assert any("scale-uncertain" in str(note) for note in pair.notes) == doubtful


@pytest.mark.parametrize(
    ("flags", "doubtful"), [("120", True), ("120 --calib-unit mm", False), ("0.063", False)]
)
def test_a_typed_baseline(pair_flags, tmp_path, flags, doubtful):
    succeed("run", *pair_flags, "--preset", "fast", "--focal", 100, "--baseline", *flags.split())
    found = [warning["code"] for warning in record(tmp_path / "out")["warnings"]]
    assert found == ["scale-uncertain"] * doubtful


def test_what_lies_outside_the_photographs_or_a_mask_is_missing(tmp_path):
    images, entries = photograph()
    wide = np.array([[220, 0, 160, 0], [0, 220, 120, 0], [0, 0, 1, 0.0]])
    found = cv2.stereoRectify(MATRIX, LENS, MATRIX, LENS, SIZE, entries["R"], entries["T"])
    shifted = wide + np.outer([1, 0, 0], [0, 0, 0, -220 * np.linalg.norm(entries["T"])])
    entries |= {"R1": found[0], "R2": found[1], "P1": wide, "P2": shifted}
    mask = np.hypot(*(np.indices(SIZE[::-1]) - 140)) > 25
    paths = rig.write(tmp_path, [rig.opencv(".yml", entries)])
    result = match(*images, calibration=paths, mask_left=mask)
    assert_sees_the_wall(result)
    assert result.disparity_range[1] < 2 * 220 * 0.15 / DEPTH
    missing = ~result.left.any(axis=2)
    assert missing[0].all() and missing[120:150, 130:160].any()
    assert not result.valid[missing].any()


def test_a_prior_may_be_of_the_raw_photograph(tmp_path):
    images, entries = photograph()
    paths = rig.write(tmp_path, [rig.opencv(".yml", entries)])
    result = match(*images, calibration=paths, prior=np.full((60, 80), DEPTH), prior_kind="depth")
    assert_sees_the_wall(result, "prior")
