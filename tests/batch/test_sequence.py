"""`batch --sequence` gives the same bytes however it is run."""

import shutil
import signal

import numpy as np
import pytest
from commands import invoke, record, start, statuses, succeed
from scenes import film, in_sequence, write_film, write_video

from lestereo_gpu import Matcher
from lestereo_gpu.io.disparity import read_disparity
from lestereo_gpu.stages.sequence import RESTART

FILM = list(film(RESTART + 4, 48, 80, speed=0.5))
NAMES = [f"f{number}" for number in range(len(FILM))]


@pytest.fixture(scope="module")
def expected():
    with Matcher() as matcher:
        return [result.disparity for result in in_sequence(matcher, FILM)]


@pytest.fixture
def command(tmp_path):
    return "batch", write_film(tmp_path / "in", FILM), "--out", tmp_path / "out", "--sequence"


def maps(out, names=NAMES):
    return [read_disparity(out / name / "disparity.pfm") for name in names]


@pytest.mark.parametrize("workers", [1, 3])
def test_frames_go_by_their_numbers_as_in_python(command, expected, workers):
    succeed(*command, "--workers", workers)
    np.testing.assert_array_equal(maps(command[3]), expected)
    assert any("frame before" in note for note in record(command[3] / "f10")["notes"])


def test_a_video(tmp_path, expected):
    video = write_video(tmp_path / "a.avi", [np.hstack(frame[:2]) for frame in FILM])
    succeed("batch", video, "--out", tmp_path / "out", "--sequence")
    found = maps(tmp_path / "out", [f"{number:06}" for number in range(len(FILM))])
    np.testing.assert_array_equal(found, expected)


def test_a_resume_replays_what_a_frame_starts_from(command, expected):
    succeed(*command)
    for name in ("f3", "f7", "f8", "f18"):
        shutil.rmtree(command[3] / name)
    assert "4 done, 16 skipped" in succeed(*command).out
    np.testing.assert_array_equal(maps(command[3]), expected)


def test_a_changed_frame_redoes_those_up_to_the_restart(command):
    succeed(*command)
    shutil.copy(command[1] / "left/f11.png", command[1] / "left/f12.png")
    succeed(*command)
    assert [name for name, end in statuses(command[3]).items() if end == "done"] == NAMES[12:16]
    assert "0 skipped" in succeed(*command[:-1]).out


def test_a_bad_frame_fails_alone_and_the_same_on_a_resume(command):
    (command[1] / "left/f5.png").write_bytes(b"no image")
    assert "19 done, 0 skipped, 1 failed" in invoke(*command).out
    before = maps(command[3], NAMES[6:])
    shutil.rmtree(command[3] / "f8")
    assert "1 done, 18 skipped, 1 failed" in invoke(*command).out
    np.testing.assert_array_equal(maps(command[3], NAMES[6:]), before)


def test_ctrl_c_loses_no_finished_frame(command, tmp_path):
    slow = "--iterations", 30
    with start(*command, *slow) as batch:
        next(line for line in batch.stderr if "1 of 20" in line)
        batch.send_signal(signal.SIGINT)
        batch.communicate(timeout=60)
    done = {name for name, status in statuses(command[3]).items() if status == "done"}
    assert done == {path.parent.name for path in command[3].glob("*/run.json")}
    assert f"{len(done)} skipped" in succeed(*command, *slow).out
    succeed(*command[:3], tmp_path / "whole", "--sequence", *slow)
    np.testing.assert_array_equal(maps(command[3]), maps(tmp_path / "whole"))


def test_any_cost_serves_a_sequence(command):
    assert "from the frame before" in succeed(*command, "--cost", "color").err
