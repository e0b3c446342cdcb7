"""Disparity maps as PFM, KITTI PNG, scaled PNG and NumPy files. Unknown is +inf. Maps are H x W."""

import math
import os
import re
from typing import BinaryIO

import numpy as np

from lestereo_gpu.core.limits import MAX_IMAGE_BYTES, check_size
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.arrays import map_npy
from lestereo_gpu.io.files import PathLike, open_file
from lestereo_gpu.io.images import png_bytes, read_raster

_KITTI_SCALE = 256
_PGM_HEADER = re.compile(rb"P[25]\s+[0-9]+\s+[0-9]+\s+([0-9]{1,9})")
_PFM_HEADER = re.compile(rb"P([fF])\s+([0-9]{1,12})\s+([0-9]{1,12})\s+([-+0-9.eE]+)(?:\r(?=\n))?\s")


def pfm_bytes(values: np.ndarray, unknown: float = np.inf) -> bytes:
    height, width = values.shape
    rows = np.where(np.isnan(values), unknown, values)[::-1].astype("<f4")
    return b"Pf\n%d %d\n-1.0\n" % (width, height) + rows.tobytes()


def fits_kitti(disparity: np.ndarray) -> bool:
    low, high = np.rint(np.array([disparity.min(), disparity.max()]) * _KITTI_SCALE)
    return bool(low >= 0 and high <= 65535)


def kitti_bytes(disparity: np.ndarray) -> bytes:
    stored = np.rint(disparity * _KITTI_SCALE)
    if not fits_kitti(disparity):
        raise InputError(
            f"a KITTI PNG holds disparities from 0 to below 256, and these run from "
            f"{disparity.min():.2f} to {disparity.max():.2f}: use the PFM file"
        )
    return png_bytes(np.maximum(stored, 1).astype(np.uint16))  # 0 would mean unknown


def read_disparity(
    path: PathLike, scale: float | None = None, option: str = "--scale"
) -> np.ndarray:
    """Stored values are divided by `scale`. `option` is how the user would supply one."""
    if scale is not None and not 1e-6 < scale < 1e9:
        raise InputError(f"{option} must be a positive number, not {scale}")
    stored = _read_array(path)
    if stored is None:
        stored = _read_picture(path)
        if scale is None and stored.dtype == np.uint8:
            advice = f"use the PFM file, or give its scale with {option}"
            raise InputError(f"{path} has 8 bits, so it is a preview or a scaled map: {advice}")
        scale = scale or (1 if stored.dtype.kind == "f" else _KITTI_SCALE)
    elif stored.ndim != 2 or stored.dtype.kind not in "uif" or not stored.size:
        raise InputError(f"{path} holds {stored.dtype} of shape {stored.shape}, not a map")
    return _divide(stored, scale or 1)


def read_prior(path: PathLike, kind: str) -> np.ndarray:
    """Whole numbers of 16 bits are KITTI's disparities, or a sensor's millimetres."""
    if (stored := _read_array(path)) is not None:
        return stored
    stored, scale = _read_picture(path), {"disparity": _KITTI_SCALE, "depth": 1000}.get(kind, 1)
    return _divide(stored, scale if stored.dtype.char == "H" else 1)


def _divide(stored: np.ndarray, scale: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = np.asarray(stored, np.float32) / np.float32(scale)
    return np.where(np.isfinite(values) & ~getattr(stored, "mask", np.False_), values, np.inf)


def _read_array(path: PathLike) -> np.ndarray | None:
    """The values of a PFM or NumPy file; None for any other kind."""
    with open_file(path, MAX_IMAGE_BYTES) as file:
        magic = file.read(6)
        if magic[:2] in (b"Pf", b"PF"):
            return read_pfm(file, path)
    return map_npy(path) if magic == b"\x93NUMPY" else None


def _read_picture(path: PathLike) -> np.ndarray:
    """The stored values, as a masked array in which nodata and a whole number's zero are hidden."""
    raster = read_raster(path).with_bands()
    pixels = raster.pixels
    if (pixels[..., 1:] != pixels[..., :1]).any():
        raise InputError(
            f"{path} is a colour picture, not a disparity map: use disparity.pfm, or if its three "
            "channels encode one number, as in Sintel's truths, decode that to PFM or .npy"
        )
    stored = _as_stored(pixels[..., 0], path)
    unknown = np.isin(stored, np.array(raster.nodata).astype(np.result_type(stored, np.float32)))
    return np.ma.masked_array(stored, unknown | ((stored <= 0) & (stored.dtype.kind != "f")))


def _as_stored(values: np.ndarray, path: PathLike) -> np.ndarray:
    """A PGM is read as a picture, with its stated maximum stretched to white."""
    with open_file(path) as file:
        header = _PGM_HEADER.match(re.sub(rb"#[^\r\n]*", b"", file.read(1 << 16)))
    if not header:
        return values
    maximum = int(header[1])
    return np.rint(values * (maximum / (255 if maximum < 256 else 65535))).astype(values.dtype)


def read_pfm(file: BinaryIO, path: PathLike) -> np.ndarray:
    file.seek(0)
    header = _PFM_HEADER.match(file.read(256))
    try:
        scale = float(header[4]) if header else 0
    except ValueError:
        scale = 0
    if not header or not scale or not math.isfinite(scale):
        raise InputError(f"{path} does not start with a PFM header")
    if header[1] == b"F":
        raise InputError(f"{path} is a colour PFM, not a disparity map")
    width, height = int(header[2]), int(header[3])
    check_size(width, height, path)
    expected, found = 4 * width * height, file.seek(0, os.SEEK_END) - header.end()
    if found != expected:
        raise InputError(f"{path} should hold {expected} bytes for {width}x{height}, not {found}")
    file.seek(header.end())
    # Only the scale's sign counts: Middlebury writes -0.003922 over unscaled values.
    return np.frombuffer(file.read(), "<f4" if scale < 0 else ">f4").reshape(height, width)[::-1]
