"""Phones' HEIC files, and the two views and the camera of a spatial photo."""

import math
import re
import struct
from typing import Any, BinaryIO

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.limits import check_size
from lestereo_gpu.core.machine import check_memory
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.errors import missing_extra
from lestereo_gpu.io.files import PathLike

_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"mif1")
# A camera's pose, under its standard name or Apple's: flags, then positions in micrometres.
_APPLES_POSE = re.escape(bytes.fromhex("4363e9145b7d4aab97aebea69803b434"))
_POSE = re.compile(rb"\0\0\0.(?:cmex|uuid%b)\0\0\0(.)(?=(.{12}))" % _APPLES_POSE, re.S)


def is_heif(file: BinaryIO) -> bool:
    file.seek(0)
    start = file.read(12)
    return start[4:8] == b"ftyp" and start[8:] in _BRANDS


def read_heif(file: BinaryIO, path: PathLike) -> Raster:
    images = _open(file, path)
    return _raster(images[images.primary_index], path)


def read_spatial_photo(file: BinaryIO, path: PathLike) -> tuple[list[Raster], Camera | None] | None:
    """Both views and their camera, or None if the file has no stereo group."""
    images = _open(file, path)
    for group in images.info.get("entity_groups", ()):
        if group["type"] == "ster" and len(group["images"]) == 2 and None not in group["images"]:
            views = [images[index] for index in group["images"]]
            return [_raster(view, path) for view in views], _camera(views, _baseline(file))
    return None


def _open(file: BinaryIO, path: PathLike) -> Any:
    try:
        import pillow_heif
    except ImportError as error:
        raise missing_extra(f"{path} is a HEIC photo, which", "heic") from error
    file.seek(0)
    return pillow_heif.open_heif(file.read(), convert_hdr_to_8bit=False)


def _raster(image: Any, path: PathLike) -> Raster:
    check_size(image.size[0], image.size[1], path)
    check_memory(image.size[0] * image.size[1], scale=0)
    return Raster(np.atleast_3d(np.array(image)), path)


def _camera(views: list[Any], baseline: float) -> Camera | None:
    left, right = (view.info.get("heif", {}).get("camera_intrinsic_matrix") for view in views)
    if not (left and right and baseline):
        return None
    cx, cy = left["principal_point_x"], left["principal_point_y"]
    offsets = {"cx": cx, "cy": cy, "doffs": right["principal_point_x"] - cx}
    return Camera(left["focal_length_x"], baseline, focal_y=left["focal_length_y"], **offsets)


def _baseline(file: BinaryIO) -> float:
    """The metres between the file's two cameras, else 0. pillow_heif reads only rotations."""
    places = set()
    for flags, data in _POSE.findall(_metadata(file) + bytes(12)):
        values = iter(struct.unpack(">3i", data))
        places.add(tuple(next(values) if flags[0] >> axis & 1 else 0 for axis in range(3)))
    return math.dist(*places) / 1e6 if len(places) == 2 else 0


def _metadata(file: BinaryIO) -> bytes:
    file.seek(start := 0)
    while len(header := file.read(16)) == 16:
        size, kind, large_size = struct.unpack(">I4sQ", header)
        if kind == b"meta":
            return file.read(max(min(size, 1 << 20) - 16, 0))
        if (size := large_size if size == 1 else size) < 8:
            break
        file.seek(start := start + size)
    return b""
