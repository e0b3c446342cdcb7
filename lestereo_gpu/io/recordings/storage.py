"""A recording's messages in order. The `rosbags` package reads whole recordings. It needs their
index, which comes last, so one that was cut off is scanned from its start here."""

import bz2
import contextlib
import importlib
import io
import itertools
import re
import sqlite3
import struct
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from lestereo_gpu.errors import InputError

MARKS = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"SQLite format 3\0"
_MAX_RECORD_BYTES = 1 << 30


class Message(NamedTuple):
    topic: str
    kind: str  # as ROS 2 names it
    time: int  # at which it was recorded, in nanoseconds
    data: bytes
    is_ros1: bool


class CutOffError(Exception):
    """The recording ends too early. All its whole messages have been given."""


def list_topics(path: Path) -> dict[str, str]:
    """The kind of each topic."""
    with _open_whole(path) as reader:
        if reader is not None:
            return {one.topic: one.msgtype for one in reader.connections}
    topics: dict[str, str] = {}
    with contextlib.suppress(CutOffError):
        for message in _scan(path):
            topics[message.topic] = message.kind
    if not topics:
        raise InputError(f"{path} is a recording with no message that can be read")
    return topics


def read_messages(path: Path, topics: Collection[str]) -> Iterator[Message]:
    with _open_whole(path) as reader:
        if reader is None:
            yield from (message for message in _scan(path) if message.topic in topics)
            return
        is_ros1, wanted = (
            path.is_file() and _mark(path) == 0,
            [one for one in reader.connections if one.topic in topics],
        )
        try:
            for one, time, data in reader.messages(wanted) if wanted else ():
                yield Message(one.topic, one.msgtype, time, data, is_ros1)
        except Exception as error:  # damaged bytes raise many kinds
            raise CutOffError from error


@contextlib.contextmanager
def _open_whole(path: Path) -> Iterator[Any]:
    """The reader of `rosbags`, or None if it cannot open the recording."""
    from rosbags import rosbag1, rosbag2

    try:
        reader: Any = (rosbag1 if path.is_file() and _mark(path) == 0 else rosbag2).Reader(path)
        reader.open()
    except Exception:
        reader = None
    with contextlib.closing(reader) if reader else contextlib.nullcontext():
        yield reader


def _mark(path: Path) -> int | None:
    with path.open("rb") as file:
        start = file.read(16)
    return next((index for index, mark in enumerate(MARKS) if start.startswith(mark)), None)


def _scan(path: Path) -> Iterator[Message]:
    parts = [*path.glob("*.db3"), *path.glob("*.mcap")] if path.is_dir() else [path]
    for part in sorted(parts, key=lambda one: (len(one.name), one.name)):  # part 9 before part 10
        try:
            if (mark := _mark(part)) is None:
                raise EOFError
            with part.open("rb") as file:
                file.seek(len(MARKS[mark]))
                yield from (
                    _scan_sqlite(part) if mark == 2 else (_scan_bag, _scan_mcap)[mark](file, {})
                )
        except Exception as error:  # damaged bytes raise many kinds
            raise CutOffError from error
    if path.is_dir() or _mark(path) == 0:  # or else `rosbags` would have opened it
        raise CutOffError


def _take(file: IO[bytes], size: int) -> bytes:
    if size > _MAX_RECORD_BYTES or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _take_sized(file: IO[bytes], form: str = "<I") -> bytes:
    return _take(file, struct.unpack(form, _take(file, struct.calcsize(form)))[0])


def _open_chunk(file: IO[bytes], size: int, compression: bytes) -> IO[bytes]:
    """A chunk's records. One that is not compressed may be cut off, and still has some."""
    data = file.read(min(size, _MAX_RECORD_BYTES))
    if compression in (b"", b"none"):
        return io.BytesIO(data)
    if compression == b"bz2":
        return io.BytesIO(bz2.BZ2Decompressor().decompress(data, _MAX_RECORD_BYTES))
    from lz4.frame import LZ4FrameDecompressor

    if compression == b"lz4":
        return io.BytesIO(LZ4FrameDecompressor().decompress(data, _MAX_RECORD_BYTES))
    zstd = importlib.import_module(
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    )
    return io.BytesIO(zstd.ZstdDecompressor().decompress(data, _MAX_RECORD_BYTES))


def _ros2_name(kind: bytes) -> str:
    return re.sub("/(?:msg/)?", "/msg/", kind.decode(), count=1)


def _bag_fields(data: bytes) -> dict[bytes, bytes]:
    file, fields = io.BytesIO(data), {}
    while file.tell() < len(data):
        name, _, fields[name] = _take_sized(file).partition(b"=")
    return fields


def _scan_bag(file: IO[bytes], known: dict[Any, Any]) -> Iterator[Message]:
    """The records of a ROS 1 bag, or of one of its chunks. `known` gathers the connections."""
    while start := file.read(4):
        header = _bag_fields(_take(file, struct.unpack("<I", start)[0]))
        size, operation = struct.unpack("<I", _take(file, 4))[0], header[b"op"][0]
        if operation == 5 and size:  # with no size yet, the chunk's records simply follow
            yield from _scan_bag(_open_chunk(file, size, header[b"compression"]), known)
            continue
        data = _take(file, size)
        if operation == 7:
            known[header[b"conn"]] = (
                header[b"topic"].decode(),
                _ros2_name(_bag_fields(data)[b"type"]),
            )
        elif operation == 2:
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield Message(*known[header[b"conn"]], seconds * 10**9 + nanoseconds, data, True)  # type: ignore[call-arg]


def _scan_mcap(file: IO[bytes], known: dict[Any, Any], is_chunk: bool = False) -> Iterator[Message]:
    """The records of an MCAP file, or of one of its chunks. `known` gathers the channels."""
    while (start := file.read(9)) or not is_chunk:
        operation, size = struct.unpack("<BQ", start)
        if operation in (2, 15):  # the footer, or the end of the data
            return
        if operation == 6:
            _take(file, 28)
            compression, size = _take_sized(file), struct.unpack("<Q", _take(file, 8))[0]
            yield from _scan_mcap(_open_chunk(file, size, compression), known, is_chunk=True)
            continue
        record = io.BytesIO(_take(file, size))
        number = record.read(2)
        if operation == 3:
            known["schema", number] = _ros2_name(_take_sized(record))
        elif operation == 4:
            kind, topic = known.get(("schema", record.read(2)), ""), _take_sized(record).decode()
            known["channel", number] = topic, kind, _take_sized(record) == b"ros1"
        elif operation == 5:
            (topic, kind, is_ros1), (_, time, _) = (
                known["channel", number],
                struct.unpack("<IQQ", record.read(20)),
            )
            yield Message(topic, kind, time, record.read(), is_ros1)


def _scan_sqlite(path: Path) -> Iterator[Message]:
    address = f"{path.absolute().as_uri()}?immutable=1"
    with contextlib.closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as base:
        base.execute("PRAGMA writable_schema = ON")  # which lets a file be shorter than it claims
        topics = {row[0]: row[1:] for row in base.execute("SELECT id, name, type FROM topics")}
        for number in itertools.count(1):  # a cursor reads ahead, and would lose the last whole one
            query = "SELECT topic_id, timestamp, data FROM messages WHERE id = ?"
            if (row := base.execute(query, (number,)).fetchone()) is None:
                return
            yield Message(*topics[row[0]], row[1], row[2], False)  # type: ignore[call-arg]
