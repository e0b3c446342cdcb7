"""Videos: whether a file is one, its frames' times, and its frames in order."""

import os
import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO

import cv2
import numpy as np

from lestereo_gpu.core.limits import check_size
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.files import PathLike, open_file

SUFFIXES = {".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".mpg", ".ts", ".mts", ".m2ts"}

_DEEP_GREY = b"Y1\0\x10"  # FFmpeg's tag of 16-bit grey, which OpenCV can hand over as it is
_MAX_BOXES = 1000  # of an MP4, that are looked at for its duration


def is_video(file: BinaryIO) -> bool:
    """MP4 or QuickTime, Matroska or WebM, AVI, or an MPEG stream. A playlist is none, so nothing
    but the file itself is ever opened."""
    file.seek(0)
    start = file.read(400)
    is_mp4 = start[4:8] in (b"ftyp", b"moov", b"mdat", b"wide") and start[8:12] != b"avif"
    # A transport stream's packets start with a G. Camcorders put four bytes before each.
    is_stream = b"GGG" in (start[:377:188], start[4:389:192]) and b"\0" in start[:188]
    is_stream &= not start.startswith(b"GIF8")
    return (
        is_mp4
        or is_stream
        or start[8:12] == b"AVI "
        or start[:4] in (b"\x1aE\xdf\xa3", b"\0\0\1\xba")
    )


def list_times(path: PathLike) -> tuple[list[float], list[str]]:
    """The time in seconds of each frame that can be decoded, and a warning if some are lost."""
    capture, times = _open(path), []
    while capture.grab():
        times.append(capture.get(cv2.CAP_PROP_POS_MSEC) / 1000)
    claimed, rate = int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), capture.get(cv2.CAP_PROP_FPS) or 1
    # The claim is too high if the rate varies or an edit has trimmed the start, so time must tell.
    longest = np.diff(times).max() if len(times) > 1 else 1 / rate
    duration = _read_mp4_duration(path) or claimed / rate
    is_cut = (
        len(times) < 0.98 * claimed - 1 and max(times, default=0) + 2 * longest < 0.98 * duration
    )
    if (np.diff(times) <= 0).any():  # some streams carry no times
        times = [number / rate for number in range(len(times))]
    return times, [f"{path}: only {len(times)} of {claimed} frames can be decoded"] * bool(is_cut)


def iterate_frames(path: PathLike) -> Iterator[Callable[[], Raster]]:
    """For each frame, a function that gives it until the next one is asked for."""
    capture, number = _open(path), 0
    tag = struct.pack("<I", int(capture.get(cv2.CAP_PROP_CODEC_PIXEL_FORMAT)) & 0xFFFFFFFF)
    is_deep_grey = tag == _DEEP_GREY and capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)
    message = f"{path} has over 8 bits a sample, and is cut to 8: export its frames as 16-bit PNG"
    is_deep = 8 < tag[3] <= 16 or (tag[:3] in (b"RGB", b"BGR", b"RBA", b"BRA") and tag[3] in b"0@")
    notes = (StereoWarning("bits-lost", message),) * (is_deep and not is_deep_grey)

    def retrieve() -> Raster:
        name, (is_decoded, pixels) = f"frame {number} of {path}", capture.retrieve()
        if not is_decoded:
            raise InputError(f"{name} cannot be decoded")
        return Raster(np.atleast_3d(pixels)[..., ::-1], name, notes=notes)

    while capture.grab():
        yield retrieve
        number += 1


def _open(path: PathLike) -> cv2.VideoCapture:
    with open_file(path):
        capture = cv2.VideoCapture(os.path.abspath(path), cv2.CAP_FFMPEG)
    if not capture.isOpened():
        advice = "it is cut off, or needs converting to H.264 or FFV1"
        raise InputError(f"{path} is a video that cannot be decoded: {advice}")
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)  # OpenCV 4.11 has it off
    size = (
        int(capture.get(side)) for side in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)
    )
    check_size(next(size), next(size), path)
    return capture


def _read_mp4_duration(path: PathLike) -> float | None:
    """The seconds that an MP4 plays for, after its edits; None for any other file."""
    with open_file(path) as file:
        start, end = 0, file.seek(0, os.SEEK_END)
        for _ in range(_MAX_BOXES):
            file.seek(min(start, end))
            if len(head := file.read(40)) < 40:
                return None
            size, kind, large = struct.unpack_from(">I4sQ", head)
            if kind == b"mvhd":
                scale, length = struct.unpack_from(
                    *((">IQ", head, 28) if head[8] else (">II", head, 20))
                )
                return float(length / scale) if scale else None
            start += 8 if kind == b"moov" else max(large if size == 1 else size, 8)
    return None
