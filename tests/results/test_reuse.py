"""Writing to a folder that holds an earlier run."""

import json
import pickle

import pytest
from commands import record, refuse, succeed
from scenes import write_pair

from lestereo_gpu import Camera, InputError, match
from lestereo_gpu.results.outputs import EXTRAS, file_names

ALWAYS = {"disparity.pfm", "preview.png", "run.json"}


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.fixture(scope="module")
def result(pair):
    return match(*pair[:2], preset="fast", calibration=Camera(100, 0.1))


@pytest.mark.parametrize("extra", EXTRAS)
def test_each_output_names_its_files(result, tmp_path, extra):
    result.save(tmp_path, extra)
    assert names(tmp_path) == set(file_names([extra], rectified=False))


def test_our_old_files_go_and_the_users_stay(pair_flags, tmp_path):
    out = tmp_path / "out"
    succeed("run", *pair_flags, "--focal", 100, "--baseline", 0.1, "--save", "depth,cloud,planes")
    (out / "notes.txt").write_text("mine")
    (out / "valid.png").write_text("mine, under a name of ours")
    (out / "cloud.ply").write_text("cleaned up by hand")
    succeed("run", *pair_flags)
    assert names(out) == ALWAYS | {"notes.txt", "valid.png", "cloud.ply"}


def test_the_same_result_adds_to_its_folder(result, pair, tmp_path):
    result.save(tmp_path, "depth")
    pickle.loads(pickle.dumps(result)).save(tmp_path, "planes")
    assert names(tmp_path) == ALWAYS | {"depth.pfm", "planes.npy"}
    assert set(record(tmp_path)["files"]) == names(tmp_path) - {"run.json"}
    match(*pair[:2], preset="fast", calibration=Camera(200, 0.1)).save(tmp_path)  # the same map
    assert names(tmp_path) == ALWAYS


@pytest.mark.parametrize("files", [None, [], 7, {"../theirs": "", "depth.pfm": 3}, "depth.pfm"])
def test_a_damaged_record_removes_nothing(result, tmp_path, files):
    result.save(tmp_path, "depth")
    (tmp_path / "run.json").write_text(json.dumps({"files": files}))
    result.save(tmp_path)
    assert names(tmp_path) == ALWAYS | {"depth.pfm"}


def test_an_input_is_never_overwritten(pair, tmp_path):
    left, right = write_pair(tmp_path, *pair[:2], names=("preview.png", "right.png"))
    (link := tmp_path / "link.png").symlink_to(left)
    before = left.read_bytes()
    assert "is an input" in refuse("run", "--left", link, "--right", right, "--out", tmp_path)
    with pytest.raises(InputError, match="is an input"):
        match(left, right, preset="fast").save(tmp_path)
    assert (left.read_bytes(), names(tmp_path)) == (before, {left.name, right.name, link.name})


def test_an_old_file_that_is_now_an_input_stays(result, pair_flags, tmp_path):
    out = tmp_path / "out"
    result.save(out, "right,normals,planes")
    succeed("run", *pair_flags, "--truth", out / "disparity_right.pfm", "--save", "normals")
    assert names(out) == ALWAYS | {"disparity_right.pfm", "normals.npy", "normals.png"}
    match(out / "normals.png", out / "normals.png", preset="fast").save(out)
    assert names(out) == ALWAYS | {"disparity_right.pfm", "normals.png"}
