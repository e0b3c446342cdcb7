"""ROS recordings as a batch's source, and the export of RGB-D frames."""

import importlib.util
import json

import cv2
import numpy as np
import pytest
from bags import KINDS, write_bag
from calibrations import BASELINE, CX, FOCAL, P1, P2, kitti
from commands import invoke, record, refuse, statuses, succeed
from scenes import render, write_pair, write_video

from lestereo_gpu import load
from lestereo_gpu.batch.sources import list_pairs
from lestereo_gpu.io.frames import Frame, read_frame

LEFT, RIGHT = "/stereo/left/image_raw", "/stereo/right/image_raw"
CAMERAS = {LEFT: P1, RIGHT: P2}
PAIRS = [render(lambda x, y: 12, 120, 160, seed=seed)[:2] for seed in range(4)]
TOPICS = {
    topic: [(n * 10**8 + view * 10**6, pair[view]) for n, pair in enumerate(PAIRS)]
    for view, topic in enumerate(CAMERAS)
}
NAMES = [f"1700000000.{n}00000000" for n in range(4)]
FAST = "--preset", "fast"


def as_kitti(folder):
    for n, pair in enumerate(PAIRS):
        write_pair(folder, *pair, names=(f"image_0/{n:06}.png", f"image_1/{n:06}.png"))
    (folder / "calib.txt").write_text(kitti(P0=P1, P1=P2))
    (folder / "times.txt").write_text("0.0\n1.036e-01\n0.2\n0.3\n")
    return folder


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("flags", [(), ("--sequence",)])
def test_a_bag_gives_the_folders_maps_and_resumes(tmp_path, kind, flags):
    bag = write_bag(tmp_path, kind, TOPICS, CAMERAS, "png" if flags else "rgb8")
    for source, out in ((as_kitti(tmp_path / "in"), "folder"), (bag, "bag")):
        succeed("batch", source, "-o", tmp_path / out, *FAST, *flags)
    for number, name in enumerate(NAMES):
        ours, expected = load(tmp_path / "bag" / name), load(tmp_path / "folder" / f"{number:06}")
        np.testing.assert_array_equal(ours.disparity, expected.disparity)
        assert ours.camera == expected.camera is not None
    (tmp_path / "bag" / NAMES[2] / "run.json").unlink()
    assert "1 done, 3 skipped" in succeed("batch", bag, "-o", tmp_path / "bag", *FAST, *flags).out


def test_a_rectified_recording_with_a_small_offset_is_not_warped(tmp_path):
    left, right = PAIRS[0]
    topics = {LEFT: [(0, left)], RIGHT: [(0, np.roll(right, 1, axis=0))]}
    succeed("batch", write_bag(tmp_path, "bag", topics, CAMERAS), "-o", tmp_path / "out", *FAST)
    result = load(tmp_path / "out" / NAMES[0])
    assert not result.rectified and "vertical misalignment" in " ".join(result.notes)


def test_frames_are_paired_by_their_stamps(tmp_path):
    right = [(time + 4 * 10**7, image) for time, image in TOPICS[RIGHT]]
    bag = write_bag(tmp_path, "bag", {LEFT: TOPICS[LEFT], RIGHT: right[:1] + right[2:]})
    listing = list_pairs(bag, tmp_path)
    assert [entry.name for entry in listing.entries] == [NAMES[0], *NAMES[2:]]
    assert len(listing.unpaired) == 1
    np.testing.assert_array_equal(listing.entries[1].files().views().right.pixels, PAIRS[2][1])


COLOUR = np.tile(np.uint8([200, 100, 30]), (8, 12, 1))
MOSAIC = np.tile(np.uint8([[200, 100], [100, 30]]), (4, 6))
ENCODED = {
    "bgr8": COLOUR[..., ::-1],
    "rgba8": np.dstack([COLOUR, COLOUR[..., 0]]),
    "bgra8": np.dstack([COLOUR[..., ::-1], COLOUR[..., 0]]),
    "rgb16": COLOUR.astype(">u2"),
    "bayer_rggb8": MOSAIC,
    "bayer_bggr8": MOSAIC[::-1, ::-1],
    "bayer_grbg16": np.uint16(MOSAIC[:, ::-1]),
    "bayer_gbrg8": MOSAIC[::-1],
    "yuv422": cv2.cvtColor(COLOUR, cv2.COLOR_RGB2YUV_UYVY),
    "yuv422_yuy2": cv2.cvtColor(COLOUR, cv2.COLOR_RGB2YUV_YUY2),
    "mono16": np.uint16(COLOUR[..., 0]),
    "8UC1": COLOUR[..., 0],
    "png": COLOUR,
}


@pytest.mark.parametrize("encoding", ENCODED)
def test_the_usual_encodings(tmp_path, encoding):
    bag = write_bag(tmp_path, "mcap", {LEFT: [(0, ENCODED[encoding])]}, encoding=encoding)
    pixels = read_frame(bag, Frame(0, LEFT)).with_bands().pixels
    np.testing.assert_allclose(pixels, COLOUR[..., : pixels.shape[2]], atol=2)


@pytest.mark.parametrize(
    ("kind", "compression"),
    [*((kind, None) for kind in KINDS), ("bag", "LZ4"), ("bag", "BZ2"), ("mcap", "ZSTD")],
)
def test_a_cut_off_recording_gives_its_whole_frames(tmp_path, kind, compression):
    bag = write_bag(tmp_path, kind, TOPICS, CAMERAS, compression=compression)
    file = bag / "drive.db3" if bag.is_dir() else bag
    file.write_bytes(file.read_bytes()[: int(0.65 * file.stat().st_size)])
    assert "is cut off" in succeed("batch", bag, "-o", tmp_path / "out", *FAST).err
    assert statuses(tmp_path / "out") == dict.fromkeys(NAMES[:2], "done")
    assert record(tmp_path / "out" / NAMES[1])["camera"]["focal"] == FOCAL


def test_topics_are_found_or_listed(tmp_path):
    topics = {f"/cam{n}/image_raw": TOPICS[LEFT][:1] for n in range(3)}
    two = write_bag(
        tmp_path, "bag", dict(list(topics.items())[:2]) | {"/depth/image": TOPICS[LEFT]}
    )
    assert [frame.topic for frame in list_pairs(two, tmp_path).entries[0].frames] == list(topics)[
        :2
    ]
    command = "batch", write_bag(tmp_path, "mcap", topics), "-o", tmp_path / "out", *FAST
    assert "--topics: it has /cam0/image_raw, /cam1/image_raw, /cam2" in refuse(*command)
    assert "must name two" in refuse(*command, "--topics", "/cam0/image_raw,/cam9")
    assert "1 done" in succeed(*command, "--topics", "cam0/image_raw,/cam2/image_raw").out


def test_what_cannot_be_read_gets_one_line(tmp_path, monkeypatch):
    one, odd = (
        write_bag(tmp_path, "bag", {LEFT: TOPICS[LEFT]}),
        write_bag(tmp_path, "mcap", TOPICS, encoding="nv24"),
    )
    assert "no two cameras" in refuse("batch", one, "-o", tmp_path / "out")
    assert "the encoding 'nv24'" in refuse("batch", odd, "-o", tmp_path / "out")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "pip install '.[ros]'" in refuse("batch", one, "-o", tmp_path / "out")


def test_cameras_that_were_never_calibrated_are_left_aside(tmp_path):
    bag = write_bag(tmp_path, "bag", TOPICS, dict.fromkeys(CAMERAS, 0 * P1))
    assert "left aside" in succeed("batch", bag, "-o", tmp_path / "out", *FAST).err


@pytest.mark.parametrize(
    ("source", "second"), [("bag", NAMES[1]), ("kitti", "0.103600"), ("video", "0.100000")]
)
def test_the_export_has_the_sources_own_times(tmp_path, source, second):
    path, flags = (
        as_kitti(tmp_path / "in"),
        [*FAST, "--export", "rgbd", "-o", out := tmp_path / "out"],
    )
    if source == "bag":
        path = write_bag(tmp_path, "bag", TOPICS, CAMERAS)
    elif source == "video":
        flags += ["--calib", path / "calib.txt"]
        path = write_video(tmp_path / "a.avi", list(map(np.hstack, PAIRS)))
    succeed("batch", path, *flags)
    rows = [line.split() for line in (out / "rgbd/associations.txt").read_text().splitlines()]
    assert (len(rows), rows[1][0], rows[1][2]) == (4, second, second)
    colour, depth = (
        cv2.imread(out / "rgbd" / name, cv2.IMREAD_UNCHANGED) for name in rows[1][1::2]
    )
    np.testing.assert_array_equal(colour[..., ::-1], PAIRS[1][0])
    assert (depth.dtype, np.median(depth)) == (
        np.uint16,
        pytest.approx(1000 * FOCAL * BASELINE / 12, rel=0.01),
    )
    intrinsic = json.loads((out / "rgbd/intrinsic.json").read_text())
    assert (intrinsic["width"], intrinsic["intrinsic_matrix"][::6]) == (160, [FOCAL, CX])
    (out / "rgbd" / rows[2][3]).unlink()
    assert "1 done, 3 skipped" in succeed("batch", path, *flags).out
    assert len((out / "rgbd/associations.txt").read_text().splitlines()) == 4


def test_the_export_needs_a_camera(tmp_path):
    write_pair(tmp_path / "in/a", *PAIRS[0])
    ended = invoke("batch", tmp_path / "in", "-o", tmp_path / "out", "--export", "rgbd")
    assert ended.status == 1 and "--export needs a calibration" in ended.err


def test_a_folders_images_win_over_a_recording_beside_them(tmp_path):
    write_pair(tmp_path / "in/a", *render(lambda x, y: 4, 24, 32)[:2])
    (tmp_path / "in/metadata.yaml").write_text("camera: mine")
    (tmp_path / "in/old.mcap").touch()
    assert "1 done" in succeed("batch", tmp_path / "in", "-o", tmp_path / "out").out
