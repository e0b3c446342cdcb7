"""`run`, `demo` and `eval`, as a user meets them."""

import dataclasses
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from commands import invoke, record, refuse, succeed
from scenes import bad_fraction, render, write_pair

from lestereo_gpu import Settings, match
from lestereo_gpu.device.discovery import driver_installed
from lestereo_gpu.io.disparity import pfm_bytes, read_disparity
from lestereo_gpu.results.folder import read_whole_record
from lestereo_gpu.results.outputs import EXTRAS


def test_run_writes_its_three_files(pair, pair_flags, tmp_path):
    ended, out = succeed("run", *pair_flags), tmp_path / "out"
    assert sorted(os.listdir(out)) == ["disparity.pfm", "preview.png", "run.json"]
    saved, disparity = record(out), cv2.imread(str(out / "disparity.pfm"), cv2.IMREAD_UNCHANGED)
    assert bad_fraction(disparity, pair[2]) < 0.01
    assert "found the disparity range {} to {}".format(*saved["disparity_range"]) in ended.err
    assert "\r" not in ended.err
    assert (saved["format_version"], saved["warnings"]) == (1, [])
    assert saved["energy"] == saved["trace"][-1]["energy"]
    assert saved["settings"].keys() == dataclasses.asdict(Settings()).keys()
    np.testing.assert_array_equal(
        match(*pair[:2], Settings(**saved["settings"])).disparity, disparity
    )


def test_every_output(pair, tmp_path):
    name = "<script>alert(1)&.png"
    left, right = write_pair(tmp_path, *pair[:2], names=(name, "right.png"))
    (tmp_path / "truth.pfm").write_bytes(pfm_bytes(pair[2]))
    out = tmp_path / "out"
    succeed(
        "run", "--left", left, "--right", right, "--out", out, "--truth", tmp_path / "truth.pfm",
        "--focal", 500, "--baseline", 100, "--calib-unit", "mm", "--save", ",".join(EXTRAS),
    )  # fmt: skip
    disparity = read_disparity(out / "disparity.pfm")
    np.testing.assert_allclose(read_disparity(out / "depth.pfm"), 50 / disparity, rtol=1e-6)
    np.testing.assert_allclose(
        cv2.imread(str(out / "disparity_kitti.png"), -1) / 256, disparity, atol=1 / 512
    )
    assert np.load(out / "planes.npy").shape == np.load(out / "normals.npy").shape == (72, 110, 3)
    assert np.median(read_disparity(out / "disparity_right.pfm")) == pytest.approx(9.7, abs=0.3)
    assert read_whole_record(out)["files"].keys() == set(os.listdir(out)) - {"run.json"}
    page = (out / "report.html").read_text()
    assert "<script>alert" not in page
    assert "&lt;script&gt;alert(1)&amp;.png" in page
    assert "Against the truth" in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


def test_kitti_refuses_what_it_cannot_hold_and_keeps_the_rest(tmp_path):
    left, right = write_pair(tmp_path, *render(lambda x, y: -4, 40, 60)[:2])
    ended = invoke(
        "run", "--left", left, "--right", right, "--out", tmp_path / "out", "--save", "kitti,planes"
    )
    assert ended.status == 2
    assert "KITTI PNG holds disparities from 0" in ended.err.splitlines()[-1]
    assert sorted(os.listdir(tmp_path / "out")) == [
        "disparity.pfm",
        "planes.npy",
        "preview.png",
        "run.json",
    ]


def test_warnings_reach_stderr_and_the_record(pair_flags, tmp_path):
    pair_flags[1], pair_flags[3] = pair_flags[3], pair_flags[1]
    assert "warning: views-swapped" in succeed("run", *pair_flags).err
    assert [warning["code"] for warning in record(tmp_path / "out")["warnings"]] == [
        "views-swapped"
    ]


def test_flags_win_over_the_config_and_it_over_the_preset(pair_flags, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text('preset = "le-gf"\r\niterations = 3\r\nradius = 2\r\n', encoding="utf-16")
    succeed(
        "run",
        *pair_flags,
        "--config",
        config,
        "--iterations",
        1,
        "--cells",
        "6,20%",
        "--neighbors",
        4,
    )
    saved = record(tmp_path / "out")["settings"]
    assert [saved[k] for k in ("cost", "radius", "iterations", "cells", "neighbors")] == [
        "color",
        2,
        1,
        [6, "20%"],
        4,
    ]
    config.write_text("radios = 2")
    assert "did you mean 'radius'" in refuse("run", *pair_flags, "--config", config)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--right", "nowhere.png"], "nowhere.png does not exist"),
        (["--right", "empty.png"], "empty.png is empty"),
        (["--right", "text.png"], "text.png is not an image"),
        (["--right", "small.png"], "110x72 and 5x4"),
        (["--right", "."], "a folder"),
        (["--out", "text.png/out"], "cannot write to"),
        (["--min-disparity", 9, "--max-disparity", 3], "min_disparity"),
        (["--min-disparity", 500, "--max-disparity", 600], "110 wide"),
        (["--iterations", -1], "iterations"),
        (["--iterations", "many"], "--iterations"),
        (["--cells", "5,x"], "cells"),
        (["--preset", "best"], "--preset"),
        (["--save", "depth"], "calibration"),
        (["--save", "mesh"], "mesh"),
        (["--save", "right", "--no-postprocess"], "post-processing"),
        (["--focal", 500], "--baseline"),
        (["--rectify"], "calibration"),
        (["--scene", "."], "one input"),
    ],
)
def test_bad_input_is_one_line_and_status_2(pair, pair_flags, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    Path("empty.png").touch()
    Path("text.png").write_text("no picture")
    cv2.imwrite("small.png", pair[0][:4, :5])
    assert cause in refuse("run", *pair_flags, *flags)
    assert not (tmp_path / "out").exists()


def test_verbose_gives_the_traceback():
    ended = invoke("run", "--stereo", "nowhere.png", "--verbose")
    assert ended.status == 2
    assert "Traceback" in ended.err


@pytest.mark.parametrize("command", [[], ["run"], ["demo"], ["eval"], ["batch"], ["doctor"]])
def test_help_starts_with_examples(command):
    assert succeed(*command, "--help").out.split("\n\n")[1].split()[:2] == [
        "Examples:",
        "lestereo-gpu",
    ]


def imports_of(*arguments):
    command = [sys.executable, "-P", "-X", "importtime", "-m", "lestereo_gpu", *map(str, arguments)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return log, set(re.findall(r"\| +(\w+)", log))


def test_help_imports_nothing_heavy():
    assert not imports_of("run", "--help")[1] & {"numpy", "cv2"}


@pytest.mark.skipif(driver_installed(), reason="there is a GPU")
def test_without_a_gpu(pair_flags):
    log, modules = imports_of("run", *pair_flags)
    assert log.count("using the CPU: no NVIDIA driver") == 1
    assert not modules & {"cupy", "maxflow", "distributed", "onnxruntime"}
    assert "no NVIDIA driver" in refuse("run", *pair_flags, "--backend", "cuda")
    assert "none" in succeed("doctor").out


def test_demo(tmp_path):
    ended = succeed("demo", "--out", tmp_path, "--preset", "fast")
    assert str(tmp_path / "preview.png") in ended.out
    assert f"{record(tmp_path)['scores']['bad1.0_all']}% by over 1 px" in ended.out
    assert record(tmp_path)["scores"]["bad1.0_all"] < 12


def test_eval(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = np.float32([[10, 10, 10, 10, 60, 0]] * 2)
    Path("map.pfm").write_bytes(pfm_bytes(truth + np.float32([0.5, 0.75, -1.5, 3.5, np.inf, 9])))
    Path("truth.pfm").write_bytes(
        b"Pf\n6 2\n0.5\n" + np.where(truth, truth, np.inf).astype(">f4").tobytes()
    )
    cv2.imwrite("kitti.png", np.uint16(truth * 256))
    cv2.imwrite("scaled.png", np.uint8(truth * 4))
    cv2.imwrite("few.png", np.uint8([[255, 255, 128, 0, 0, 255]] * 2))
    cv2.imwrite("preview.png", np.uint8([[[1, 2, 3]] * 6] * 2))
    expected = dict(
        zip(
            ["bad0.5", "bad1.0", "bad2.0", "bad4.0", "d1", "mean"],
            [80, 60, 40, 20, 40, 1.562],
            strict=True,
        )
    )
    for flags in (["truth.pfm"], ["kitti.png"], ["scaled.png", "--truth-scale", 4]):
        found = json.loads(
            succeed("eval", "map.pfm", "--json", "--mask", "few.png", "--truth", *flags).out
        )
        assert {name: found[f"{name}_all"] for name in expected} == expected
        assert found["bad0.5_few"] == 50
    assert (
        "80.0"
        in succeed("eval", "map.pfm", "--truth", "truth.pfm", "--error-map", "errors.png").out
    )
    assert len(np.unique(cv2.imread("errors.png")[0], axis=0)) == 6
    assert "--truth-scale" in refuse("eval", "map.pfm", "--truth", "scaled.png")
    assert "colour picture" in refuse("eval", "preview.png", "--truth", "truth.pfm")
    assert "8 bits" in refuse("eval", "scaled.png", "--truth", "truth.pfm")
    Path("half.pfm").write_bytes(pfm_bytes(np.float32([[5, 5, 30]])))
    assert (
        json.loads(succeed("eval", "half.pfm", "--truth", "truth.pfm", "--json").out)["bad0.5_all"]
        == 0
    )


def test_the_middlebury_sdk_script(pair, tmp_path):
    script = Path(__file__).parents[2] / "bench/middeval3/run"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(
        [script, *write_pair(tmp_path, *pair[:2]), "17", tmp_path / "out"],
        check=True,
        env=environment,
    )
    assert bad_fraction(read_disparity(tmp_path / "out/disp0.pfm"), pair[2]) < 0.01
    assert float((tmp_path / "out/time.txt").read_text()) > 0
    assert record(tmp_path / "out")["disparity_range"] == [0, 16]


@pytest.mark.parametrize(
    ("scene", "span", "score"),
    [
        ("middlebury-v2/venus", [0, 20], "bad1.0_nonocc"),
        ("middlebury-2005-2006/Aloe", None, "bad1.0_nonocc"),
        ("middlebury-v3/trainingQ/Teddy", [0, 63], "bad1.0_nonocc"),
        ("eth3d/playground_1s", None, "bad1.0_nonocc"),
        ("kitti-2015/training/image_2/000027_10.png", None, "d1_all"),
    ],
)
def test_scene_folders(data, tmp_path, scene, span, score):
    succeed("run", "--scene", data / scene, "--out", tmp_path, "--preset", "fast")
    saved = record(tmp_path)
    assert saved["disparity_range"] == span or (
        span is None and "found the disparity range" in str(saved["notes"])
    )
    assert saved["scores"][score] < 7
    assert (
        json.loads(
            succeed("eval", tmp_path / "disparity.pfm", "--scene", data / scene, "--json").out
        )
        == saved["scores"]
    )
