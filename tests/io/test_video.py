"""Videos that are odd but whole, and how often frames are decoded."""

import struct

import cv2
import numpy as np
import pytest
from commands import record, statuses, succeed
from scenes import render, slanted, write_video

from lestereo_gpu import load, match
from lestereo_gpu.io import video
from lestereo_gpu.io.frames import Frame, read_frame

FRAMES = [np.hstack(render(slanted, 48, 64, seed=n)[:2]) for n in range(20)]


def write(path, codec, frames=FRAMES, *parameters):
    code, size = cv2.VideoWriter_fourcc(*codec), frames[0].shape[1::-1]
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, code, 25, size, parameters)
    for frame in frames:
        writer.write(frame)
    writer.release()
    return path


def test_sixteen_bit_grey_keeps_its_depth(tmp_path):
    frame = np.uint16(FRAMES[0][..., 0]) * 4  # ten bits
    depth = cv2.VIDEOWRITER_PROP_DEPTH, cv2.CV_16U, cv2.VIDEOWRITER_PROP_IS_COLOR, 0
    succeed("batch", write(tmp_path / "a.mkv", "FFV1", [frame], *depth), "-o", tmp_path / "out")
    expected = match(frame, stereo_layout="lr").disparity
    np.testing.assert_array_equal(load(tmp_path / "out/000000").disparity, expected)


def test_a_camcorders_transport_stream(tmp_path):
    path = write(tmp_path / "a.m2ts", "mpg2", FRAMES[:3])
    assert path.read_bytes()[4:5] == b"G"
    assert "3 done" in succeed("batch", path, "-o", tmp_path / "out", "--preset", "fast").out


def test_a_turned_video_is_turned(tmp_path):
    data = bytearray((path := write(tmp_path / "a.mp4", "mp4v")).read_bytes())
    upright = read_frame(path, Frame(0)).pixels
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, -65536, 0, 0, 0, -65536)
    (tmp_path / "b.mp4").write_bytes(data)
    np.testing.assert_array_equal(
        read_frame(tmp_path / "b.mp4", Frame(0)).pixels, upright[::-1, ::-1]
    )


def test_a_trimmed_video_is_not_damaged(tmp_path):
    data = bytearray((path := write(tmp_path / "a.mp4", "mp4v")).read_bytes())
    media_scale = struct.unpack_from(">I", data, data.index(b"mdhd") + 16)[0]
    struct.pack_into(">II", data, data.index(b"elst") + 12, 560, 6 * media_scale // 25)
    struct.pack_into(">I", data, data.index(b"mvhd") + 20, 560)
    path.write_bytes(data)
    times, warnings = video.list_times(path)
    assert (len(times), warnings) == (14, [])


def test_a_varying_rate_is_not_damage_but_a_cut_is(tmp_path):
    data = (path := write(tmp_path / "a.mkv", "FFV1")).read_bytes()
    # The track now claims a frame every 20 ms, as one does whose frames come at uneven times.
    interval = b"\x23\xe3\x83\x84" + struct.pack(">I", 40_000_000)
    path.write_bytes(data.replace(interval, interval[:4] + struct.pack(">I", 20_000_000)))
    assert cv2.VideoCapture(str(path)).get(cv2.CAP_PROP_FRAME_COUNT) == 40
    assert video.list_times(path)[1] == []
    path.write_bytes(data[: len(data) // 2])
    assert "of 20 frames" in video.list_times(path)[1][0]


def test_two_workers_on_different_parts_decode_each_frame_once(tmp_path, monkeypatch):
    frames = [np.full((16, 32, 3), number, np.uint8) for number in range(96)]
    path, decoded, iterate = write_video(tmp_path / "a.avi", frames), [], video.iterate_frames
    monkeypatch.setattr(
        video, "iterate_frames", lambda p: (decoded.append(1) or one for one in iterate(p))
    )
    for number in np.arange(96).reshape(3, 2, 16).transpose(0, 2, 1).repeat(2).tolist():
        assert read_frame(path, Frame(number)).pixels[0, 0, 0] == number
    assert len(decoded) == 96


def test_a_video_for_each_camera(tmp_path):
    (folder := tmp_path / "in").mkdir()
    write_video(folder / "left.avi", [frame[:, :64] for frame in FRAMES[:2]])
    write_video(folder / "right.avi", [frame[:, 64:] for frame in FRAMES[:3]])
    assert "has 2 frames and" in succeed("batch", folder, "-o", tmp_path / "out").err
    assert statuses(tmp_path / "out") == {"000000": "done", "000001": "done"}
    expected = match(FRAMES[1], stereo_layout="lr").disparity
    np.testing.assert_array_equal(load(tmp_path / "out/000001").disparity, expected)
    assert record(tmp_path / "out/000001")["inputs"]["frame"] == "1"


@pytest.mark.parametrize("name", ["grey10bit.mkv", "ok.m2ts", "rot180.mp4", "trim.mp4", "vfr.mkv"])
def test_real_files_are_whole(data, name):
    times, warnings = video.list_times(path := data / "cases/videos" / name)
    assert not warnings and not read_frame(path, Frame(len(times) - 1)).notes
