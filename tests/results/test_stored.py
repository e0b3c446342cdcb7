"""A result's folder opens as the result that it was."""

import json
import pickle
import shutil

import numpy as np
import pytest
from commands import record, succeed
from scenes import write_pair

from lestereo_gpu import Camera, InputError, load, match
from lestereo_gpu.results import stored as stored_module

CAMERA = Camera(500, 0.1)


@pytest.fixture
def result(pair):
    mask = np.ones(pair[2].shape, bool)
    mask[20:30, 40:50] = False
    return match(*pair[:2], calibration=CAMERA, mask_left=mask)


def test_all_that_was_saved_comes_back(result, tmp_path):
    result.save(tmp_path, "all", keep_all_points=True)
    again = pickle.loads(pickle.dumps(load(tmp_path)))
    for name in ("disparity", "planes", "valid", "confidence", "right_disparity"):
        np.testing.assert_array_equal(getattr(again, name), getattr(result, name))
    for name in ("depth", "points", "normals", "cloud"):
        np.testing.assert_array_equal(getattr(again, name)(), getattr(result, name)())
    for name in ("camera", "disparity_range", "energy", "trace", "seconds", "rectified"):
        assert getattr(again, name) == getattr(result, name)
    assert again.notes[:-1] == result.notes and "depth_map.png spans" in again.notes[-1]
    assert again.settings == result.settings.replace(keep_all_points=True)


def test_what_was_not_saved_is_named(result, pair, tmp_path):
    result.save(tmp_path)
    again = load(tmp_path)
    assert np.isnan(again.depth()[20:30, 40:50]).all() and np.isnan(again.points()).sum() == 300
    for name, extra in {
        "planes": "planes",
        "valid": "confidence",
        "right_disparity": "right",
    }.items():
        with pytest.raises(InputError, match=f"was not saved.*--save {extra}"):
            getattr(again, name)
    for ask in (again.cloud, again.normals, lambda: again.left, lambda: again.confidence):
        with pytest.raises(InputError, match="was not saved"):
            ask()
    assert match(*pair[:2], prior=again).score(pair[2])["bad1.0_all"] < 10


def test_a_file_that_is_not_the_runs_is_not_taken(result, tmp_path):
    result.save(tmp_path, "planes,confidence")
    np.save(tmp_path / "planes.npy", 0 * result.planes)
    (tmp_path / "valid.png").unlink()
    for name, fault in (("planes", "has changed"), ("valid", "is missing")):
        with pytest.raises(InputError, match=fault):
            getattr(load(tmp_path), name)


def test_saving_it_again_adds_to_the_folder_and_loses_nothing(pair, tmp_path):
    files, out = write_pair(tmp_path, *pair[:2]), tmp_path / "out"
    succeed("run", *files, "-o", out, "--focal", 500, "--baseline", 0.1, "--save", "confidence")
    before = record(out)
    load(out).save(out, "depth-png")
    after = record(out)
    assert after.pop("files").items() > before.pop("files").items()
    assert after == before


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "newer"), ({"camera": [1]}, "damaged"), ({"files": {}}, "not saved")],
)
def test_a_bad_record_is_refused(result, tmp_path, change, message):
    result.save(tmp_path)
    (tmp_path / "run.json").write_text(json.dumps(record(tmp_path) | change))
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def test_what_is_no_result_is_refused(tmp_path):
    for folder, message in ((tmp_path, "no run.json"), (tmp_path / "other", "does not exist")):
        with pytest.raises(InputError, match=message):
            load(folder)


def test_loading_decodes_only_what_is_asked_for_and_outlives_the_folder(
    pair, tmp_path, monkeypatch
):
    result, decoded = match(*pair[:2], calibration=CAMERA), []
    result.save(tmp_path / "out", "all")
    for name in ("_decode_npy", "_decode_mask", "decode_ply", "read_georeference"):
        decode = getattr(stored_module, name)
        monkeypatch.setattr(
            stored_module, name, lambda data, f=decode: decoded.append(f) or f(data)
        )
    loaded = load(tmp_path / "out")
    shutil.rmtree(tmp_path / "out")
    assert not decoded
    np.testing.assert_array_equal(loaded.planes, result.planes)
    assert loaded.planes is loaded.planes
    assert len(decoded) == 1
