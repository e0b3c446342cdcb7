"""Writes ROS recordings."""

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

KINDS = ("bag", "sqlite3", "mcap")
START = 1_700_000_000 * 10**9


def write_bag(folder, kind, topics, cameras=None, encoding="rgb8", compression=None):
    """`topics` has each topic's (nanoseconds, pixels), and `cameras` its projection. Returns the
    path that a user would name."""
    store = get_typestore(Stores.ROS1_NOETIC if kind == "bag" else Stores.ROS2_HUMBLE)
    path, messages = folder / ("drive.bag" if kind == "bag" else "drive"), []

    def make(name, *values):
        return store.types[name](*values)

    for topic, frames in topics.items():
        for time, pixels in frames:
            stamp = make("builtin_interfaces/msg/Time", *divmod(START + time, 10**9))
            header, size = (
                make("std_msgs/msg/Header", *[0] * (kind == "bag"), stamp, ""),
                pixels.shape[:2],
            )
            if encoding == "png":
                data = cv2.imencode(".png", np.atleast_3d(pixels)[..., ::-1])[1].ravel()
                image = make("sensor_msgs/msg/CompressedImage", header, "png", data)
            else:
                rows = np.pad(pixels.copy().view(np.uint8).reshape(size[0], -1), ((0, 0), (0, 4)))
                layout = encoding, pixels.dtype.byteorder == ">", rows.shape[1], rows.ravel()
                image = make("sensor_msgs/msg/Image", header, *size, *layout)
            messages.append((START + time + 10**8, topic, image))
            if cameras and (projection := cameras[topic]) is not None:
                matrices = (
                    np.zeros(5),
                    projection[:, :3].ravel(),
                    np.eye(3).ravel(),
                    projection.ravel(),
                )
                roi = make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
                info = make(
                    "sensor_msgs/msg/CameraInfo", header, *size, "plumb_bob", *matrices, 0, 0, roi
                )
                messages.append((START + time, topic.rpartition("/")[0] + "/camera_info", info))

    if kind == "bag":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 20_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        plugin = rosbag2.StoragePlugin[kind.upper()]
        writer, serialize = (
            rosbag2.Writer(path, version=9, storage_plugin=plugin),
            store.serialize_cdr,
        )
        if compression:
            writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        kinds = {topic: message.__msgtype__ for _, topic, message in messages}
        opened = {t: writer.add_connection(t, name, typestore=store) for t, name in kinds.items()}
        for time, topic, message in sorted(messages, key=lambda one: one[0]):
            writer.write(opened[topic], time, serialize(message, message.__msgtype__))
    return path / "drive.mcap" if kind == "mcap" else path
