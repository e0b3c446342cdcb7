"""What users stored with a release opens, whole, in this one."""

import dataclasses
import json

import numpy as np
import pytest
from commands import record, statuses, succeed

from lestereo_gpu import Camera, InputError, Settings, load, match
from lestereo_gpu.core.planes import disparities
from lestereo_gpu.io.config import read_config
from lestereo_gpu.io.disparity import read_disparity
from lestereo_gpu.io.scenes import read_mask
from lestereo_gpu.results.folder import read_whole_record


def stored_pair(release):
    return [release / record(release / "run")["inputs"][side] for side in ("left", "right")]


def resume(release, *flags):
    """What became of the stored batch's pairs."""
    usual = (release / "batch.flags").read_text().split()
    succeed("batch", release / "pairs", "--out", release / "batch", *usual, *flags)
    return list(statuses(release / "batch").values())


def test_the_config_file_gives_its_settings_and_a_record_with_the_same_keys(release, tmp_path):
    (left, right), config = stored_pair(release), release / "config.toml"
    succeed("run", "--left", left, "--right", right, "--out", tmp_path, "--config", config)
    old, new = record(release / "run"), record(tmp_path)
    for name in read_config(config).keys() - {"preset"}:
        assert new["settings"][name] == old["settings"][name]
    assert new.keys() >= old.keys()
    assert new["seconds"].keys() >= old["seconds"].keys()
    assert new["trace"][0].keys() >= old["trace"][0].keys()


def test_the_record_repeats_its_run(release):
    stored = record(release / "run")
    settings = Settings(**stored["settings"])
    assert (
        json.loads(json.dumps(dataclasses.asdict(settings))).items() >= stored["settings"].items()
    )
    result = match(*stored_pair(release), settings, calibration=Camera(**stored["camera"]))
    # A setting keeps its purpose, but a better mechanism may serve it.
    errors = abs(result.disparity - read_disparity(release / "run/disparity.pfm"))
    assert np.mean(errors < 1) > 0.95


def test_the_maps_open_and_agree(release):
    folder = release / "run"
    stored = read_whole_record(folder)
    maps = {name: read_disparity(folder / name) for name in stored["files"] if ".pfm" in name}
    for values in (*maps.values(), read_mask(folder / "valid.png")):
        assert list(values.shape[::-1]) == stored["size"]
    disparity = maps["disparity.pfm"]
    np.testing.assert_allclose(disparities(np.load(folder / "planes.npy")), disparity, atol=1e-4)
    np.testing.assert_allclose(Camera(**stored["camera"]).depth(disparity), maps["depth.pfm"])
    scored = succeed(
        "eval", folder / "disparity.pfm", "--truth", folder / "disparity.pfm", "--json"
    )
    assert json.loads(scored.out)["mean_all"] == 0


def test_its_folders_load(release):
    folder, stored = release / "run", record(release / "run")
    result = load(folder)
    for name, array in (("disparity_right", result.right_disparity), ("depth", result.depth())):
        np.testing.assert_allclose(array, read_disparity(folder / f"{name}.pfm"))
    np.testing.assert_allclose(disparities(result.planes), result.disparity, atol=1e-4)
    assert result.confidence[result.valid].mean() > 0.8 and result.points().shape == (64, 96, 3)
    assert (result.energy, result.camera) == (stored["energy"], Camera(**stored["camera"]))
    with pytest.raises(InputError, match=r"planes\.npy.*--save planes"):
        _ = load(release / "batch/a").planes


def test_the_batch_resumes(release):
    def contents():
        return {path: path.read_bytes() for path in release.glob("batch/*/*")}

    def summary():
        return json.loads((release / "batch/summary.json").read_text())

    before, old = contents(), summary()
    assert resume(release) == ["skipped"] * 2
    assert resume(release, "--workers", 1, "--backend", "cpu", "--seed", 0) == ["skipped"] * 2
    assert contents() == before
    assert summary().keys() >= old.keys()
    assert summary()["pairs"][0].keys() >= old["pairs"][0].keys()


def test_the_sequence_resumes(release):
    if not (folder := release / "sequence").is_dir():
        pytest.skip("this release had no sequences")
    usual = (release / "batch.flags").read_text().split()
    succeed("batch", release / "pairs", "--out", folder, *usual, "--sequence")
    assert list(statuses(folder).values()) == ["skipped"] * 2


@pytest.mark.usefixtures("later_release")
def test_the_batch_resumes_with_new_settings_and_retuned_presets(release):
    assert resume(release) == ["skipped"] * 2


@pytest.mark.parametrize(
    "flags",
    ["--seed 1", "--max-disparity 15", "--preset fast", "--save planes", "--no-rectify", "--redo"],
)
def test_the_batch_is_redone_when_an_option_differs(release, flags):
    assert resume(release, *flags.split()) == ["done"] * 2


def test_the_record_of_the_papers_preset_gives_its_energy(release):
    stored = json.loads((release / "le-gf.json").read_text())
    result = match(*stored_pair(release), Settings(**stored["settings"]))
    assert result.energy == pytest.approx(stored["energy"], rel=0.01)
