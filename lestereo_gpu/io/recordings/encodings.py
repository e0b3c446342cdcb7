"""The pixels of ROS's Image and CompressedImage messages."""

import re
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.core.limits import check_size
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.images import decode_raster

# For each order of channels: how many there are, and OpenCV's conversion to RGB.
_ORDERS = {
    "mono": (1, None),
    "rgb": (3, None),
    "rgba": (4, None),
    "bgr": (3, cv2.COLOR_BGR2RGB),
    "bgra": (4, cv2.COLOR_BGRA2RGB),
    # OpenCV names a mosaic by its second row, and ROS by its first.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2RGB),
}
_ENCODINGS = {
    **{f"{name}{8 * size}": (f"u{size}", *way) for name, way in _ORDERS.items() for size in (1, 2)},
    **{
        f"{8 * size}uc{count}": (f"u{size}", *_ORDERS[name])
        for size in (1, 2)
        for count, name in ((1, "mono"), (3, "bgr"), (4, "bgra"))
    },
    **dict.fromkeys(("yuv422", "uyvy"), ("u1", 2, cv2.COLOR_YUV2RGB_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), ("u1", 2, cv2.COLOR_YUV2RGB_YUY2)),
    "32fc1": ("f4", 1, None),
}


def decode_image(message: Any, name: str) -> Raster:
    if not hasattr(message, "encoding"):
        if re.search(r"h26[45]|hevc|theora|compressedDepth", message.format, re.IGNORECASE):
            raise InputError(f"{name} has the format {message.format!r}: record it as JPEG or PNG")
        return decode_raster(message.data.tobytes(), name)
    if (known := _ENCODINGS.get(message.encoding.lower())) is None:
        usual = "mono, rgb, bgr, rgba, bgra and bayer of 8 or 16 bits, yuv422 and 32FC1"
        raise InputError(f"{name} has the encoding {message.encoding[:30]!r}, not one of {usual}")
    (code, channels, conversion), height, width = known, message.height, message.width
    check_size(width, height, name)
    kind = np.dtype("<>"[bool(message.is_bigendian)] + code)
    row_bytes = width * channels * kind.itemsize
    if message.step < row_bytes or len(message.data) < height * message.step:
        raise InputError(f"{name} has too few bytes for {width}x{height} pixels")
    rows = message.data[: height * message.step].reshape(height, -1)[:, :row_bytes]
    pixels = (
        rows.copy()
        .view(kind)
        .astype(kind.newbyteorder("="), copy=False)
        .reshape(height, width, channels)
    )
    try:
        return Raster(pixels if conversion is None else cv2.cvtColor(pixels, conversion), name)
    except cv2.error as error:
        raise InputError(f"{name} cannot be {width}x{height} in {message.encoding}") from error
