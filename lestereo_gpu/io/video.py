"""The frames of a video, by number."""

import os
import threading
from typing import BinaryIO

import cv2
import numpy as np

from lestereo_gpu.core.limits import check_size
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.files import PathLike, open_file

_KEPT_FRAMES = 4  # threads ask slightly out of order


def is_video(file: BinaryIO) -> bool:
    """MP4 or QuickTime, Matroska or WebM, AVI, or an MPEG stream. A playlist is none, so nothing
    but the file itself is ever opened."""
    file.seek(0)
    start = file.read(400)
    is_mp4 = start[4:8] in (b"ftyp", b"moov", b"mdat", b"wide") and start[8:12] != b"avif"
    is_stream = start[:1] == start[188:189] == start[376:377] == b"G" and b"\0" in start[:188]
    is_stream &= not start.startswith(b"GIF8")
    return (
        is_mp4
        or is_stream
        or start[8:12] == b"AVI "
        or start[:4] in (b"\x1aE\xdf\xa3", b"\0\0\1\xba")
    )


def count_frames(path: PathLike) -> tuple[int, int]:
    """How many can be decoded, and how many the file claims."""
    capture, count = _open(path), 0
    while capture.grab():
        count += 1
    return count, int(capture.get(cv2.CAP_PROP_FRAME_COUNT))


def read_frame(path: PathLike, number: int) -> Raster:
    return Raster(_reader.frame(path, number)[..., ::-1], f"frame {number} of {path}")


def _open(path: PathLike) -> cv2.VideoCapture:
    with open_file(path):
        capture = cv2.VideoCapture(os.path.abspath(path), cv2.CAP_FFMPEG)
    if not capture.isOpened():
        advice = "it is cut off, or needs converting to H.264 or FFV1"
        raise InputError(f"{path} is a video that cannot be decoded: {advice}")
    size = (
        int(capture.get(side)) for side in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)
    )
    check_size(next(size), next(size), path)
    return capture


class _Reader:
    """Decodes onwards from the last frame, because seeking can land on a wrong one."""

    def __init__(self) -> None:
        self._turn, self._source, self._next = threading.Lock(), tuple[object, ...](), 0
        self._kept: dict[int, np.ndarray] = {}

    def frame(self, path: PathLike, number: int) -> np.ndarray:
        with self._turn, open_file(path) as file:
            source = path, os.fstat(file.fileno()).st_mtime_ns
            if source != self._source or (number < self._next and number not in self._kept):
                self._capture, self._source, self._next, self._kept = _open(path), source, 0, {}
            while self._next <= number:
                self._advance(keep=number - self._next < _KEPT_FRAMES)
            return self._kept[number]

    def _advance(self, keep: bool) -> None:
        decoded, pixels = self._capture.read() if keep else (self._capture.grab(), None)
        if not decoded:
            raise InputError(f"frame {self._next} of {self._source[0]} cannot be decoded")
        self._kept.pop(self._next - _KEPT_FRAMES, None)
        if pixels is not None:
            self._kept[self._next] = pixels
        self._next += 1


_reader = _Reader()
