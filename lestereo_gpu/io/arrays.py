"""NumPy files and raw cost volumes, mapped and not loaded."""

import io
import os
import warnings

import numpy as np

from lestereo_gpu.errors import InputError
from lestereo_gpu.io.files import PathLike, open_file


def npy_bytes(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def map_npy(path: PathLike) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.asanyarray(np.load(os.path.abspath(path), mmap_mode="r", allow_pickle=False))
    except Exception as error:  # a damaged header raises several kinds
        raise InputError(f"{path} is not a whole .npy array of numbers ({error})") from error


def read_volume(path: PathLike, height: int, width: int) -> np.ndarray:
    """A .npy file, or headerless float32 [d][y][x]."""
    with open_file(path) as file:
        if file.read(6) == b"\x93NUMPY":
            return map_npy(path)
        size = file.seek(0, os.SEEK_END)
    layer_bytes = 4 * height * width
    if size % layer_bytes:
        layers = max(round(size / layer_bytes), 1)
        raise InputError(
            f"{path} has {size} bytes, expected {layers * layer_bytes} for {layers} disparities of "
            f"{width}x{height} float32: is there a header, or is it for another image size?"
        )
    volume = np.memmap(os.path.abspath(path), "<f4", "r").reshape(-1, height, width)
    if _disparity_runs_fastest(volume):
        raise InputError(
            f"{path} looks like shape ({height}, {width}, {len(volume)}), expected "
            f"{volume.shape}: save it in [d][y][x] order"
        )
    return volume


def _disparity_runs_fastest(volume: np.ndarray) -> bool:
    """A raw file does not state its order, but costs change little from one row to the next."""
    layers, height, width = volume.shape
    flat = volume.reshape(-1)
    if min(layers, height, width) < 4:
        return False
    places = np.linspace(0, flat.size - 1 - width * layers, 4096).astype(np.int64)
    with np.errstate(all="ignore"):
        changes = [abs(flat[places + step] - flat[places]) for step in (width, width * layers)]
        as_given, transposed = np.nan_to_num(changes, nan=0, posinf=0).mean(axis=1)
    return bool(transposed < 0.7 * as_given)
