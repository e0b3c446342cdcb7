"""What a newcomer would write works, or says what to pass."""

import re

import numpy as np
import pytest
from calibrations import MIDDLEBURY
from commands import invoke, record, refuse, succeed
from scenes import render, write_pair

from lestereo_gpu import Camera, InputError, Matcher, StereoWarning, match, read_calibration
from lestereo_gpu.io.disparity import pfm_bytes

Q = np.array([[1, 0, 0, -55], [0, 1, 0, -36], [0, 0, 0, 500], [0, 0, 10, 0.0]])


@pytest.mark.parametrize("given", [Q, Q.tolist(), (500, 0.1), np.array([500, 0.1])])
def test_numbers_as_a_calibration(pair, given):
    plain = match(*pair[:2])
    expected = plain.depth(Camera(500, 0.1))
    np.testing.assert_allclose(plain.depth(given), expected)
    np.testing.assert_allclose(match(*pair[:2], calibration=given).depth(), expected, rtol=0.05)


@pytest.mark.parametrize(
    "given", [(500, 0.1, 55, 36), np.eye(3), 500, {"focal": 5}, (5, None), object()]
)
def test_other_things_are_told_what_to_be(pair, given):
    with pytest.raises(InputError, match=r"Camera\(focal|must be a"):
        match(*pair[:2], calibration=given)


def test_a_calibration_or_its_file_gives_depth_afterwards(tmp_path):
    (file := tmp_path / "calib.txt").write_text(MIDDLEBURY)
    pair = render(lambda x, y: 6, 48, 64)[:2]
    expected = match(*pair, calibration=file, max_disparity=12)
    result = match(*pair, max_disparity=12)
    for given in (read_calibration(file), file):
        np.testing.assert_array_equal(result.points(given), expected.points())
        np.testing.assert_array_equal(result.cloud(given), expected.cloud())


def test_a_truth_may_be_a_file(pair, tmp_path):
    (file := tmp_path / "disp0GT.pfm").write_bytes(pfm_bytes(pair[2]))
    result = match(*pair[:2])
    assert result.score(str(file)) == result.score(tmp_path) == result.score(pair[2])
    result.save(tmp_path / "out", truth=file)
    assert record(tmp_path / "out")["scores"] == result.score(file)
    with pytest.raises(InputError, match="a truth is"):
        result.score(None)
    assert "does not exist" in refuse("eval", tmp_path / "out", "--scene", tmp_path / "none")
    assert "no ground truth" in refuse("eval", tmp_path / "out", "--scene", tmp_path / "out")


def test_a_matcher_takes_a_preset_and_settings():
    assert Matcher(preset="fast", seed=3).settings.cells == (13,)
    with pytest.raises(InputError, match="Matcher's match"):
        Matcher(calibration=Camera(1, 1))


def test_the_range_that_a_warning_advises_holds_the_scene():
    *pair, truth = render(lambda x, y: 8 + 30 * (y / 150) ** 4, 150, 220)
    with pytest.warns(StereoWarning, match="range-too-small") as caught:
        match(*pair, max_disparity=10)
    low, high = map(int, re.search(r"within (\d+) to (\d+)", str(caught[0].message)).groups())
    assert low <= truth.min() and high >= truth.max()


def test_a_message_names_the_flag_and_a_run_sums_up(pair, tmp_path):
    command = "run", *write_pair(tmp_path, *pair[:2]), "-o", tmp_path / "out"
    assert "see --iterations" in refuse(*command, "--iterations", -1)
    assert "see --min-disparity and" in refuse(*command, "--max-disparity", -1)
    lines = succeed(*command, "--focal", 500, "--baseline", 0.1).out.splitlines()
    assert [line.split()[0] for line in lines[1:4]] == ["disparity", "depth", "matched"]
    assert lines[0].endswith("% of 110x72 pixels are matched")


def test_a_batch_uses_its_columns_and_names_its_pairs(tmp_path):
    *pair, truth = render(lambda x, y: 6, 48, 64)
    write_pair(tmp_path, *pair, names=("l.png", "r.png"))
    (tmp_path / "t.pfm").write_bytes(pfm_bytes(truth))
    (tmp_path / "c.txt").write_text(MIDDLEBURY)
    rows = (
        "a,l.png,r.png,c.txt,11.0,t.pfm,x\nb,l.png,r.png,,,t.pfm\nc,r.png,l.png\nd,l.png,r.png,,far"
    )
    (listed := tmp_path / "list.csv").write_text(
        f"name,left,right,Calibration,max_disparity,truth,lens\n{rows}"
    )
    ended = invoke("batch", listed, "-o", out := tmp_path / "out")
    assert record(out / "a")["disparity_range"] == [0, 11] and record(out / "a")["camera"]
    for text in (
        "ignored: 'lens'",
        "b: found the disp",
        "c: found the disp",
        "'far'",
    ):
        assert text in ended.err
    assert "mean scores of 2 pairs" in ended.out and "1 warning: 1 views-swapped" in ended.out
    listed.write_text(listed.read_text().replace("11.0", "12"))
    assert "1 done, 3 skipped, 0 failed" in invoke("batch", listed, "-o", out).out
