"""Cost volumes that users bring, and those of MC-CNN."""

import os
import pickle
import sys
import zipfile

import numpy as np
import pytest
from commands import invoke, record, succeed
from scenes import bad_fraction, render, write_pair

from lestereo_gpu import InputError, StereoWarning, match
from lestereo_gpu.io.disparity import read_disparity
from lestereo_gpu.io.weights import packaged_weights, read_weights


@pytest.fixture
def volume():
    """Lowest at 3.0 everywhere, whatever the images show. Junk where x < d."""
    costs = np.float32(abs(np.arange(16) - 3) / 8)[:, None, None] * np.ones((72, 110), np.float32)
    for d in range(16):
        costs[d, :, :d] = np.nan
    return costs


@pytest.mark.parametrize("pool", ["threads", "processes"])
def test_every_form_of_a_volume_gives_the_same_map(pair, volume, tmp_path, pool):
    volume.tofile(tmp_path / "left.bin")
    np.save(tmp_path / "left.npy", volume)
    right = np.stack([np.roll(layer, -d, axis=1) for d, layer in enumerate(volume)])
    settings = {"preset": "le-v3", "iterations": 3, "cells": (5, 15), "pool": pool}
    expected = match(*pair[:2], cost_volume=volume, **settings)
    assert expected.disparity_range == (0, 15)
    assert np.mean(abs(expected.disparity - 3) < 0.3) > 0.95
    assert expected.valid[:, 4:].mean() > 0.95
    forms = tmp_path / "left.bin", tmp_path / "left.npy", np.asfortranarray(volume, np.float64)
    for form, other in zip(forms, (None, right, None), strict=True):
        found = match(*pair[:2], cost_volume=form, right_cost_volume=other, **settings)
        assert found.planes.tobytes() == expected.planes.tobytes()


def test_the_default_preset_follows_the_volume_and_not_the_images(pair, volume):
    result = match(*pair[:2], cost_volume=volume, min_disparity=1)
    assert result.disparity_range == (1, 16)
    assert np.mean(abs(result.disparity - 4) < 0.3) > 0.95


def test_a_scenes_volume_is_used_when_the_cost_asks_for_one(pair, volume, tmp_path):
    write_pair(tmp_path, *pair[:2], names=("im0.png", "im1.png"))
    volume.tofile(tmp_path / "im0.acrt")
    for flags, cost in (([], "robust"), (["--preset", "le-v3", "--iterations", 3], "volume")):
        succeed("run", "--scene", tmp_path, "--out", tmp_path / "out", *flags)
        assert record(tmp_path / "out")["settings"]["cost"] == cost
    assert np.median(read_disparity(tmp_path / "out/disparity.pfm")) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda v: b"header" + v.tobytes(), "506886 bytes, expected 506880"),
        (lambda v: v[:9].tobytes(), "(9, 72, 110)"),
        (
            lambda v: np.nan_to_num(v).transpose(1, 2, 0).tobytes(),
            "(72, 110, 16), expected (16, 72, 110)",
        ),
        (lambda v: np.where(np.arange(110) == 50, np.float32("nan"), v).tobytes(), "NaN"),
    ],
)
def test_a_bad_volume_file(pair_flags, volume, tmp_path, fault, cause):
    (tmp_path / "bad.acrt").write_bytes(fault(volume))
    ended = invoke(
        "run", *pair_flags, "--max-disparity", 15, "--cost-volume", tmp_path / "bad.acrt"
    )
    (line,) = ended.err.splitlines()
    assert ended.status == 2
    assert cause in line


def test_a_transposed_array_and_a_missing_one(pair, volume):
    with pytest.raises(InputError, match=r"expected \(D, 72, 110\).*transpose"):
        match(*pair[:2], cost_volume=volume.transpose(1, 2, 0))
    with pytest.raises(InputError, match="missing"):
        match(*pair[:2], cost="volume")


def test_costs_far_above_the_cap_name_the_setting(pair, volume):
    with pytest.warns(StereoWarning, match="volume_cap"):
        match(*pair[:2], cost_volume=100 * volume + 5)


@pytest.mark.parametrize("cost", ["mccnn-fast", "mccnn-accurate"])
def test_the_networks_match_a_plane(pair, cost):
    left, right, truth = (array[:40, :64] for array in pair)
    result = match(
        left, right, preset="le-v3", cost=cost, max_disparity=14, cells=(5, 15), iterations=4
    )
    assert bad_fraction(result.disparity, truth, 1) < 0.02


def test_own_weights(pair, tmp_path):
    np.savez(tmp_path / "own.npz", **read_weights(packaged_weights(False)))
    options = {"cost": "mccnn-fast", "max_disparity": 16, "postprocess": False}
    own = match(*pair[:2], mccnn_weights=tmp_path / "own.npz", **options)
    assert own.energy == match(*pair[:2], **options).energy
    with pytest.raises(InputError, match="do not fit the accurate"):
        match(*pair[:2], cost="mccnn-accurate", mccnn_weights=tmp_path / "own.npz")


def test_no_code_runs_from_a_weights_file(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with zipfile.ZipFile(tmp_path / "new.pt", "w") as archive:
        archive.writestr("archive/data.pkl", pickle.dumps({"model": MakesFolder()}))
    (tmp_path / "old.pt").write_bytes(pickle.dumps(MakesFolder()))
    for name in ("new.pt", "old.pt"):
        with pytest.raises(InputError, match="never run"):
            read_weights(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("module", ["mc_cnn", "onnxruntime"])
def test_without_the_extra_the_error_gives_the_command(pair, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install '\.\[mccnn\]'"):
        match(*pair[:2], cost="mccnn-fast")


def test_a_start_from_the_network_needs_none_when_given_a_volume(pair, volume, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    result = match(*pair[:2], start="mccnn", cost_volume=volume)
    assert bad_fraction(result.disparity, 3 + 0 * pair[2]) < 0.05


@pytest.mark.parametrize("preset", ["balanced", "fast", "accurate"])
def test_a_volume_is_the_cost_and_the_evidence_whatever_the_images_show(preset):
    left, right, _ = render(lambda x, y: 3, 120, 150)
    volume = np.ones((16, 120, 150), np.float32) * 0.4
    volume[11, 60:] = 0
    result = match(left, right, preset=preset, cost_volume=volume)
    assert (result.valid & (abs(result.disparity - 11) < 0.5))[66:, 14:].mean() > 0.98
    assert result.valid[:54].mean() < 0.02
