"""What an earlier release let users do, and the state that they keep, still works."""

import csv
import importlib.metadata
import os
import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from commands import record, succeed
from scenes import make_pairs, render, write_pair

from lestereo_gpu import Matcher, StereoWarning, match
from lestereo_gpu.io.arrays import npy_bytes

LEFT, RIGHT, TRUTH = render(lambda x, y: 4 + 0.12 * x, 48, 64)


@pytest.mark.parametrize(
    ("method", "name", "start"),
    [("cloud", "x.pcd", b"ply"), ("kitti", "k.tif", b"\x89PNG"), ("report", "r.txt", b"<!")],
)
def test_a_file_is_written_under_any_name(tmp_path, method, name, start):
    with pytest.warns(StereoWarning, match="name-misleading"):
        getattr(match(LEFT, RIGHT, calibration=(99, 0.1)), f"save_{method}")(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_so_is_an_error_map(tmp_path):
    (path := tmp_path / "a.npy").write_bytes(npy_bytes(TRUTH))
    ended = succeed("eval", path, "--truth", path, "--error-map", tmp_path / "e.pdf")
    assert "written as PNG" in ended.err and (tmp_path / "e.pdf").read_bytes()[1:4] == b"PNG"


def test_remarks_in_a_lists_newer_columns_are_ignored(tmp_path):
    make_pairs(tmp_path, "ab")
    rows = "left/a.png,right/a.png,auto,done in May", "left/b.png,right/b.png,n/a,"
    (tmp_path / "list.csv").write_text("\n".join(["left,right,max_disparity,calibration", *rows]))
    ended = succeed("batch", tmp_path / "list.csv", "-o", tmp_path / "out", "--preset", "fast")
    assert "2 done" in ended.out
    assert (
        "'auto' is not a whole number" in ended.err and "'done in May' is not a file" in ended.err
    )


def test_a_finished_batch_is_scored_anew(tmp_path):
    write_pair(tmp_path, LEFT, RIGHT)
    command = "batch", tmp_path / "list.csv", "-o", tmp_path / "out"
    (tmp_path / "list.csv").write_text("left,right\nleft.png,right.png")
    succeed(*command)
    (tmp_path / "list.csv").write_text("left,right,truth\nleft.png,right.png,truth.npy")
    for truth, is_good in ((3 * TRUTH, False), (TRUTH, True)):
        (tmp_path / "truth.npy").write_bytes(npy_bytes(truth))
        assert "0 done, 1 skipped" in succeed(*command).out
        found = record(tmp_path / "out/left")
        assert (found["scores"]["bad1.0_all"] < 10, not found["warnings"]) == (is_good, is_good)


@pytest.mark.parametrize(
    ("truth", "doubt"),
    [
        (TRUTH / 8, "0.125 times"),
        (80 / TRUTH, "like depth"),
        (-TRUTH, "opposite sign"),
        (TRUTH[5:], "no score"),
    ],
)
def test_a_truth_in_another_encoding_or_size_is_questioned(tmp_path, truth, doubt):
    (path := tmp_path / "truth.npy").write_bytes(npy_bytes(truth))
    assert (
        doubt
        in succeed(
            "run", *write_pair(tmp_path, LEFT, RIGHT), "--truth", path, "-o", tmp_path / "out"
        ).err
    )
    if truth.shape == TRUTH.shape:
        assert doubt in succeed("eval", tmp_path / "out", "--truth", path).err


@pytest.mark.parametrize("value", [np.nan, 0])
def test_an_edited_map_harms_neither_confidence_nor_report(tmp_path, value):
    result = match(LEFT, RIGHT)
    result.disparity[~result.valid] = value
    np.testing.assert_array_equal(result.confidence, match(LEFT, RIGHT).confidence)
    result.save_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size > 10_000


def test_a_fork_while_another_thread_matches():
    program = """
import os, threading, warnings
from scenes import render, slanted
from lestereo_gpu import match
warnings.simplefilter("ignore")
left, right, _ = render(slanted, 150, 200, drop=2)
work, done = lambda: match(left, right, preset="fast").confidence, threading.Event()
work()
thread = threading.Thread(target=lambda: [work() for _ in iter(done.is_set, True)])
thread.start()
for _ in range(12):
    if not (child := os.fork()):
        os._exit(int(not work().any()))
    assert os.waitpid(child, 0)[1] == 0
done.set()
thread.join()
"""
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": "2",
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    assert (
        subprocess.run(
            [sys.executable, "-P", "-c", program], env=environment, timeout=200
        ).returncode
        == 0
    )


def test_a_long_thin_sequence_needs_little_memory():
    left, right, _ = render(lambda x, y: 3, 3, 31990)
    with (
        Matcher(preset="fast", max_disparity=8) as matcher,
        warnings.catch_warnings(action="ignore"),
    ):
        tracemalloc.start()
        try:
            matcher.match(left, right, prior=matcher.match(left, right))
            assert tracemalloc.get_traced_memory()[1] < 200e6
        finally:
            tracemalloc.stop()


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    make_pairs(tmp_path / "in", ["1-Jan", "SEPT2", "a;=1+1", "march", "plain2"])
    succeed("batch", tmp_path / "in", "-o", tmp_path / "out", "--preset", "fast")
    with (tmp_path / "out/summary.csv").open() as file:
        names = [row["name"] for row in csv.DictReader(file)]
    assert names == ["'1-Jan", "'SEPT2", "a;'=1+1", "march", "plain2"]


def test_doctor_names_two_cupys(monkeypatch):
    both = [SimpleNamespace(metadata={"Name": name}) for name in ("cupy-cuda12x", "cupy-cuda13x")]
    monkeypatch.setattr(importlib.metadata, "distributions", lambda: both)
    assert "cupy-cuda12x and cupy-cuda13x" in succeed("doctor").out
