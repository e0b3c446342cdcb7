"""Batches in this process."""

import csv
import os
import signal

import cv2
import numpy as np
import pytest
from commands import invoke, record, refuse, start, statuses, succeed
from scenes import make_pairs, render, slanted, write_pair, write_video

from lestereo_gpu import match
from lestereo_gpu.batch.sources import list_pairs
from lestereo_gpu.io.disparity import kitti_bytes, read_disparity


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def listed(source):
    listing = list_pairs(source, source / "out")
    return [entry.name for entry in listing.entries], [
        os.path.basename(path) for path in listing.unpaired
    ]


def test_left_and_right_folders(tmp_path):
    touch(
        tmp_path,
        "left/a.png",
        "right/a.png",
        "left/a.jpg",
        "right/a.jpg",
        "left/A.png",
        "right/A.png",
    )
    touch(tmp_path, "left/left7.png", "right/right7.PNG", "left/alone.png", "right/notes.txt")
    touch(tmp_path, "left/day/1.png", "right/day/1.png", "left/.DS_Store")
    assert listed(tmp_path) == (["A", "a-2", "a-3", "day_1", "left7"], ["alone.png", "notes.txt"])


def test_scene_folders(tmp_path):
    touch(tmp_path, "a/im0.png", "a/im1.png", "b/imL.png", "b/imR.png", "c/im0.png", "out/x")
    assert listed(tmp_path) == (["a", "b"], ["c"])


@pytest.mark.parametrize(
    "text",
    [
        "left,right\na.png,b.png\nsub/c d.png,e.png\n",
        "a.png,b.png\r\nsub\\c d.png,e.png",
        'My pairs\n\nRight ; notes; LEFT\n b.png ;;a.png\n;;\n"e.png";x, y;"sub/c d.png"\n',
        "# a comment\na.png\tb.png\nsub/c d.png\te.png\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_lists(tmp_path, text, encoding):
    (tmp_path / "list.csv").write_bytes(text.encode(encoding))
    found = [entry[:3] for entry in list_pairs(tmp_path / "list.csv", tmp_path).entries]
    assert found == [
        ("a", f"{tmp_path}/a.png", f"{tmp_path}/b.png"),
        ("c d", f"{tmp_path}/sub/c d.png", f"{tmp_path}/e.png"),
    ]


def test_names_stay_inside_the_output_folder_and_apart(tmp_path):
    rows = [f"a.png,b.png,{name}" for name in ("../up", "..", "x", "x", "x-2", "summary.csv")]
    (tmp_path / "list.csv").write_text("\n".join([*rows, "alone.png"]))
    names, unpaired = listed(tmp_path / "list.csv")
    assert names == ["_up", "pair", "x", "x-3", "x-2", "summary.csv-2"]
    assert "line 7" in unpaired[0]


def test_a_long_list_is_read_without_touching_its_files(tmp_path):
    (tmp_path / "list.csv").write_text("".join(f"{n}/l.png,{n}/r.png\n" for n in range(100_000)))
    assert len(set(listed(tmp_path / "list.csv")[0])) == 100_000


def test_a_kitti_tree_is_scored(tmp_path):
    left, right, truth = render(slanted, 36, 50)
    write_pair(
        tmp_path / "kitti/training",
        left,
        right,
        names=("image_2/000001_10.png", "image_3/000001_10.png"),
    )
    touch(tmp_path, "kitti/training/disp_noc_0/000001_10.png")
    (tmp_path / "kitti/training/disp_noc_0/000001_10.png").write_bytes(kitti_bytes(truth))
    succeed("batch", tmp_path / "kitti", "--out", tmp_path / "out")
    (row,) = csv.DictReader((tmp_path / "out/summary.csv").read_text().splitlines())
    assert (row["name"], row["status"], row["d1_all"]) == ("000001_10", "done", "0.0")


def test_resuming_redoes_only_what_changed_or_broke(tmp_path):
    source, out = make_pairs(tmp_path / "in", "abcd"), tmp_path / "out"
    succeed("batch", source, "--out", out)
    succeed(
        "run",
        "--left",
        source / "left/a.png",
        "--right",
        source / "right/a.png",
        "--out",
        tmp_path / "one",
    )
    assert record(out / "a")["files"] == record(tmp_path / "one")["files"]

    (source / "left/b.png").write_bytes((source / "left/a.png").read_bytes())
    (out / "c/disparity.pfm").write_bytes(b"Pf")
    (out / "d/run.json").write_text("{")
    succeed("batch", source, "--out", out, "--workers", 1)
    assert statuses(out) == {"a": "skipped", "b": "done", "c": "done", "d": "done"}
    for change in (["--seed", 1], ["--seed", 1, "--save", "planes"]):
        assert "4 done" in succeed("batch", source, "--out", out, *change).out


def test_a_bad_pair_is_reported_and_the_rest_go_on(tmp_path):
    source, out = make_pairs(tmp_path / "in", ["=1+1", "007", "bad", "é"]), tmp_path / "out"
    (source / "left/bad.png").write_text("no picture")
    touch(source, "right/alone.png")
    ended = invoke("batch", source, "--out", out)
    assert ended.status == 1
    assert "bad.png is not an image" in ended.err
    assert "alone.png" in ended.err
    assert statuses(out) == {"007": "done", "=1+1": "done", "bad": "failed", "é": "done"}
    rows = csv.DictReader((out / "summary.csv").read_text("utf-8-sig").splitlines())
    assert [row["name"] for row in rows] == ["'007", "'=1+1", "bad", "é"]


def test_nothing_to_do_is_an_error(tmp_path):
    assert "holds no pairs" in refuse("batch", tmp_path, "--out", tmp_path / "out")
    assert "does not exist" in refuse("batch", tmp_path / "none.csv", "--out", tmp_path / "out")


def test_ctrl_c_keeps_what_is_finished(tmp_path):
    source, out = make_pairs(tmp_path / "in", [f"p{n:02}" for n in range(12)]), tmp_path / "out"
    with start("batch", source, "--out", out, "--iterations", 100) as batch:
        next(line for line in batch.stderr if "1 of 12" in line)
        batch.send_signal(signal.SIGINT)
        batch.communicate(timeout=60)
    assert batch.returncode == 130
    assert set(statuses(out).values()) == {"done", "pending"}
    assert not list(out.rglob("*.partial"))


@pytest.mark.parametrize(
    ("flags", "join"), [((), np.hstack), (("--stereo-layout", "tb"), np.vstack)]
)
def test_each_frame_of_a_video_is_a_pair(tmp_path, flags, join):
    pairs = [render(lambda x, y, n=n: 3 + n, 40, 64, seed=n)[:2] for n in range(7)]
    video, out = write_video(tmp_path / "a.avi", list(map(join, pairs))), tmp_path / "out"
    assert "7 done" in succeed("batch", video, "--out", out, *flags).out
    for number, pair in enumerate(pairs):
        found = read_disparity(out / f"{number:06}/disparity.pfm")
        np.testing.assert_array_equal(found, match(*pair).disparity)
    (out / "000005/run.json").unlink()
    assert "1 done, 6 skipped" in succeed("batch", video, "--out", out, *flags).out
    assert "lestereo-gpu batch" in refuse("run", "--stereo", video, "--out", out)


def test_a_cut_off_video_says_so(tmp_path):
    frames = [np.hstack(render(slanted, 40, 64, seed=n)[:2]) for n in range(8)]
    data = write_video(video := tmp_path / "a.avi", frames).read_bytes()
    video.write_bytes(data[: len(data) // 2])
    assert "of 8 frames" in invoke("batch", video, "--out", tmp_path / "out").err
    video.write_bytes(data[:20])
    assert "cannot be decoded" in refuse("batch", video, "--out", tmp_path / "out")


def test_a_changed_mask_redoes_a_pair(tmp_path):
    source, mask = make_pairs(tmp_path / "in", "a"), np.full((36, 50), 255, np.uint8)
    command = "batch", source, "--out", tmp_path / "out"
    for rows, side, status in (
        (5, "left", "1 done"),
        (5, "left", "1 skipped"),
        (9, "left", "1 done"),
        (9, "right", "1 done"),
    ):
        mask[:rows] = 0
        cv2.imwrite(str(tmp_path / "mask.png"), mask)
        assert status in succeed(*command, f"--mask-{side}", tmp_path / "mask.png").out
