"""The frames of a video or a recording, by number."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lestereo_gpu.core.forks import delaying_forks
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.errors import InputError
from lestereo_gpu.io import video
from lestereo_gpu.io.files import PathLike

_MAX_STREAMS = 4
_SERVED_FRAMES = 8  # stay, since each is asked for twice, and threads ask slightly out of order
# Frames that were passed over stay too, for another GPU that works on an earlier part.
_PASSED_FRAMES, _PASSED_BYTES = 64, 256 << 20


class Frame(NamedTuple):
    number: int
    topic: str = ""  # in a recording


def read_frame(path: PathLike, frame: Frame) -> Raster:
    try:
        key = os.fspath(path), frame.topic, os.stat(path).st_mtime_ns
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    with delaying_forks(), _turn:
        stream = _streams.pop(key, None)
        if stream is None or not stream.can_give(frame.number):
            stream = _Stream(path, frame.topic)
        found = stream.give(frame.number)
        _streams[key] = stream
        if len(_streams) > _MAX_STREAMS:
            del _streams[next(iter(_streams))]
        return found


class _Stream:
    """Decodes onwards from the last frame, because seeking can land on a wrong one."""

    def __init__(self, path: PathLike, topic: str) -> None:
        self._frames: Iterator[Callable[[], Raster]]
        if topic:
            from lestereo_gpu.io.recordings import iterate_frames

            self._frames = iterate_frames(path, topic)
        else:
            self._frames = video.iterate_frames(path)
        self._path, self._next, self._room = path, 0, _PASSED_FRAMES
        self._kept, self._served = dict[int, Raster](), deque[int]()

    def can_give(self, number: int) -> bool:
        return number >= self._next or number in self._kept

    def give(self, number: int) -> Raster:
        while self._next <= number:
            if (decode := next(self._frames, None)) is None:
                raise InputError(f"frame {self._next} of {self._path} cannot be decoded")
            if number - self._next <= self._room:
                self._keep(decode, is_needed=self._next == number)
            self._next += 1
        if number not in self._served:
            self._served.append(number)
        if len(self._served) > _SERVED_FRAMES:
            del self._kept[self._served.popleft()]
        return self._kept[number]

    def _keep(self, decode: Callable[[], Raster], is_needed: bool) -> None:
        try:
            self._kept[self._next] = frame = decode()
        except InputError:
            if is_needed:
                raise
            return
        self._room = min(max(_PASSED_BYTES // frame.pixels.nbytes, 4), _PASSED_FRAMES)
        passed = [number for number in self._kept if number not in self._served]
        for number in passed[: -self._room - 1]:
            del self._kept[number]


def _start_afresh() -> None:
    """After a fork, a decoder's threads are still the parent's, so closing it would hang."""
    _inherited.extend(_streams.values())
    _streams.clear()


_turn, _streams, _inherited = (
    threading.Lock(),
    dict[tuple[str, str, int], _Stream](),
    list[_Stream](),
)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
