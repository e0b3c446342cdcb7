"""Damaged files end in a result or in our own error, and never in another exception."""

import io
import random

import calibrations as rig
import cv2
import numpy as np
import pytest
from containers import spatial_photo
from PIL import Image
from scenes import render, slanted

from lestereo_gpu import InputError
from lestereo_gpu.batch.sources import list_pairs
from lestereo_gpu.io.arrays import npy_bytes, read_volume
from lestereo_gpu.io.config import read_config
from lestereo_gpu.io.disparity import kitti_bytes, pfm_bytes, read_disparity
from lestereo_gpu.io.scenes import read_info
from lestereo_gpu.io.stereo import read_stereo
from lestereo_gpu.io.weights import packaged_weights, read_weights

TOKENS = [b"nan", b"inf", b"-1", b"0", b"1e999", b"1e-300", b"99999999999"]
TOKENS += [bytes([mark]) for mark in b"[]{}<>:=,;\"'#&*!-.\n\t\0\xff"]
MAP = np.arange(48, dtype=np.float32).reshape(6, 8)


def damaged(data, count):
    choose = random.Random(len(data))
    for _ in range(count):
        copy = bytearray(data)
        for _ in range(choose.randint(1, 3)):
            start = choose.randrange(min(len(copy), 3000) + 1)
            end = start + choose.choice([0, 1, 1, 4, 30, 10**7])
            copy[start:end] = choose.choice(
                [b"", choose.choice(TOKENS), choose.randbytes(1), copy[start : start + 40] * 2]
            )
        yield bytes(copy)


def survives(path, data, read, count=300):
    path.write_bytes(data)
    read(path)
    refused = 0
    for variant in damaged(data, count):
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
