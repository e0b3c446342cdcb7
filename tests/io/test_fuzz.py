"""Damaged files end in a result or in our own error, and never in another exception."""

import io
import random
import struct

import calibrations as rig
import cv2
import numpy as np
import pytest
from bags import KINDS, write_bag
from containers import spatial_photo
from PIL import Image
from scenes import render, slanted

from lestereo_gpu import InputError
from lestereo_gpu.batch.sources import list_pairs
from lestereo_gpu.io import video
from lestereo_gpu.io.arrays import npy_bytes, read_volume
from lestereo_gpu.io.config import read_config
from lestereo_gpu.io.disparity import kitti_bytes, pfm_bytes, read_disparity
from lestereo_gpu.io.scenes import read_info
from lestereo_gpu.io.stereo import read_stereo
from lestereo_gpu.io.weights import packaged_weights, read_weights

TOKENS = [b"nan", b"inf", b"-1", b"0", b"1e999", b"1e-300", b"99999999999"]
TOKENS += [bytes([mark]) for mark in b"[]{}<>:=,;\"'#&*!-.\n\t\0\xff"]
MAP = np.arange(48, dtype=np.float32).reshape(6, 8)


def damaged(data, count, reach=3000):
    choose = random.Random(len(data))
    for _ in range(count):
        copy = bytearray(data)
        for _ in range(choose.randint(1, 3)):
            start = choose.randrange(min(len(copy), reach) + 1)
            end = start + choose.choice([0, 1, 1, 4, 30, 10**7])
            copy[start:end] = choose.choice(
                [b"", choose.choice(TOKENS), choose.randbytes(1), copy[start : start + 40] * 2]
            )
        yield bytes(copy)


def survives(path, data, read, count=300, reach=3000):
    path.write_bytes(data)
    read(path)
    refused = 0
    for variant in damaged(data, count, reach):
        path.write_bytes(variant)
        try:
            read(path)
        except InputError as error:
            refused += bool(str(error))
    assert refused > 0


def picture(kind):
    buffer = io.BytesIO()
    Image.fromarray(MAP.astype(np.uint8)).convert("RGB").save(buffer, kind)
    return buffer.getvalue()


@pytest.mark.parametrize("name", rig.FORMATS | rig.BINARY_FORMATS)
def test_calibrations(tmp_path, name):
    paths = rig.write(tmp_path, (rig.FORMATS | rig.BINARY_FORMATS)[name])
    survives(paths[0], paths[0].read_bytes(), lambda _: rig.camera_for(paths), 150)


def deep_tiff():
    return cv2.imencode(".tif", MAP.astype(np.uint16))[1].tobytes()  # with LZW


READERS = {
    "deep tiff": (deep_tiff(), read_stereo),
    "heic": (spatial_photo(*render(slanted, 64, 64)[:2], 90, 60_000), read_stereo),
    "pgm": (b"P5 8 6 4095\n" + MAP.astype(">u2").tobytes(), read_disparity),
    "pfm": (pfm_bytes(MAP), read_disparity),
    "npy": (npy_bytes(MAP), read_disparity),
    "kitti": (kitti_bytes(MAP), read_disparity),
    "volume": (np.tile(MAP, (5, 1)).tobytes(), lambda path: read_volume(path, 6, 8)),
    "config": (
        b'preset = "fast"\ncells = [5, "3%"]\nsmoothness = 0.5\nmax_disparity = 9\n',
        read_config,
    ),
    "info": (b"4\n59", read_info),
    "list": (
        b'left,right,name\na.png,b.png,one\n"c,1.png",d.png\n',
        lambda path: list_pairs(path, path),
    ),
    **{kind: (picture(kind), read_stereo) for kind in ("PNG", "TIFF", "JPEG", "PPM", "BMP")},
}


@pytest.mark.parametrize("name", READERS)
def test_other_files(tmp_path, name):
    survives(tmp_path / "file", *READERS[name])


def test_weights(tmp_path):
    survives(tmp_path / "file", packaged_weights(False).read_bytes(), read_weights, 100)


@pytest.mark.parametrize("kind", KINDS)
def test_recordings(tmp_path, kind):
    topics = {
        f"/{side}/image": [(n, MAP.astype(np.uint8)) for n in (0, 100)]
        for side in ("left", "right")
    }
    bag = write_bag(
        tmp_path, kind, topics, dict(zip(topics, (rig.P1, rig.P2), strict=True)), "mono8"
    )
    path = bag / "drive.db3" if bag.is_dir() else bag

    def read(path):
        return [entry.files().views() for entry in list_pairs(path, tmp_path).entries]

    survives(path, path.read_bytes(), read, 100, reach=10**6)


def test_an_mp4s_duration_and_exif_tags(tmp_path):
    path, exif = tmp_path / "file", Image.Exif()
    movie = (
        b"\0\0\0\x10ftypisom\0\0\0\0\0\0\0\x74moov\0\0\0\x6cmvhd"
        + bytes(12)
        + struct.pack(">II", 10, 25)
        + bytes(80)
    )
    path.write_bytes(movie)
    assert video._read_mp4_duration(path) == 2.5
    for variant in filter(None, damaged(movie, 300)):
        path.write_bytes(variant)
        assert (video._read_mp4_duration(path) or 0) >= 0
    exif.get_ifd(0x8769).update({0x920A: 6.0, 0xA20E: 40.0, 0xA210: 3})
    Image.fromarray(MAP.astype(np.uint8)).save(buffer := io.BytesIO(), "JPEG", exif=exif)
    survives(path, buffer.getvalue(), read_stereo)
