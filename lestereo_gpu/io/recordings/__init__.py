"""ROS 1 and ROS 2 bags and MCAP files: their image topics, time stamps, cameras and frames."""

import contextlib
import functools
import importlib.util
import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lestereo_gpu.core.raster import Raster
from lestereo_gpu.errors import InputError, missing_extra
from lestereo_gpu.io.files import PathLike, open_file
from lestereo_gpu.io.recordings.encodings import decode_image
from lestereo_gpu.io.recordings.storage import (
    MARKS,
    CutOffError,
    Message,
    list_topics,
    read_messages,
)

_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_CAMERA_INFO = "sensor_msgs/msg/CameraInfo"


class Topics(NamedTuple):
    images: list[str]
    infos: list[str]  # of camera_info messages


class Contents(NamedTuple):
    stamps: dict[str, list[int]]  # of each image topic's frames, in nanoseconds
    cameras: dict[str, dict[str, Any]]  # for those that have one, the first camera_info
    is_cut_off: bool


def is_recording(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").is_file() or any(
            map(any, map(path.glob, ("*.db3", "*.mcap")))
        )
    with open_file(path) as file:
        return file.read(16).startswith(tuple(MARKS)) or path.suffix in (".bag", ".mcap", ".db3")


def list_camera_topics(path: Path) -> Topics:
    if not importlib.util.find_spec("rosbags"):
        raise missing_extra(f"reading {path}", "ros")
    kinds = list_topics(path)
    images = sorted(topic for topic, kind in kinds.items() if kind in _IMAGES)
    return Topics(images, [topic for topic, kind in kinds.items() if kind == _CAMERA_INFO])


def survey(path: Path, topics: Collection[str], infos: list[str]) -> Contents:
    """Reads through these topics once. It raises now if their frames cannot be decoded."""
    own = {info: topic for topic in topics if (info := _find_info(topic, infos))}
    stamps, cameras, is_cut_off = defaultdict[str, list[int]](list), {}, False
    try:
        for message in read_messages(path, {*topics, *own}):
            if message.topic in topics:
                image = _deserialize(message, path)
                if not stamps[message.topic]:
                    decode_image(image, f"{message.topic} of {path}")
                stamp = image.header.stamp
                stamps[message.topic].append(stamp.sec * 10**9 + stamp.nanosec or message.time)
            elif own[message.topic] not in cameras:
                cameras[own[message.topic]] = _describe(_deserialize(message, path))
    except CutOffError:
        is_cut_off = True
    return Contents({topic: stamps[topic] for topic in topics}, cameras, is_cut_off)


def iterate_frames(path: PathLike, topic: str) -> Iterator[Callable[[], Raster]]:
    """For each of a topic's frames, a function that decodes it."""

    def decode(message: Message, number: int) -> Raster:
        return decode_image(_deserialize(message, path), f"frame {number} of {topic} in {path}")

    with contextlib.suppress(CutOffError):
        for number, message in enumerate(read_messages(Path(path), {topic})):
            yield functools.partial(decode, message, number)


def calibration_text(left: dict[str, Any], right: dict[str, Any]) -> str:
    """Both cameras as one JSON text, which reads as ROS's calibration."""
    return json.dumps({"left": left, "right": right})


def _find_info(topic: str, infos: list[str]) -> str | None:
    """The camera_info beside the topic, or beside the one that it is a compressed copy of."""
    beside = topic.removesuffix("/compressed").rpartition("/")[0] + "/camera_info"
    return next((info for info in infos if info.lstrip("/") == beside.lstrip("/")), None)


def _describe(info: Any) -> dict[str, Any]:
    arrays = {name.lower(): value.tolist() for name, value in vars(info).items() if len(name) == 1}
    names = "width", "height", "distortion_model", "binning_x", "binning_y"
    roi = {name: getattr(info.roi, name) for name in ("x_offset", "y_offset", "width", "height")}
    return {name: getattr(info, name) for name in names} | arrays | {"roi": roi}


def _deserialize(message: Message, path: PathLike) -> Any:
    store = _typestore(message.is_ros1)
    try:
        read = store.deserialize_ros1 if message.is_ros1 else store.deserialize_cdr
        return read(message.data, message.kind)
    except Exception as error:  # damaged bytes raise many kinds
        raise InputError(f"{path} has a damaged message on {message.topic}") from error


@functools.cache
def _typestore(is_ros1: bool) -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
