"""The named arrays of NumPy's and MATLAB's files, as text. Nothing is ever unpickled."""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator

import numpy as np

from lestereo_gpu.core.limits import MAX_TEXT_BYTES
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration.entries import BARE, MAX_NUMBERS, TOO_LONG

_MAX_ARRAY_BYTES = 4096
_MATRIX, _COMPRESSED = 14, 15  # kinds of element in a MAT-file
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_NUMERIC_CLASSES = range(6, 16)
_EXPORT = (
    "export its arrays. In MATLAB, with p the stereoParameters: a = p.CameraParameters1; "
    "b = p.CameraParameters2; K1 = a.IntrinsicMatrix; K2 = b.IntrinsicMatrix; "
    "RadialDistortion1 = a.RadialDistortion; RadialDistortion2 = b.RadialDistortion; "
    "TangentialDistortion1 = a.TangentialDistortion; TangentialDistortion2 = "
    "b.TangentialDistortion; R = p.RotationOfCamera2; T = p.TranslationOfCamera2; "
    "save('rig.mat', 'K1', 'K2', '*Distortion*', 'R', 'T', '-v7')"
)


def binary_pairs(data: bytes, name: object) -> list[tuple[str, str]] | None:
    """The names and values in a NumPy or MATLAB file; None for any other kind of file."""
    try:
        if data.startswith(b"\x93NUMPY"):
            return [(BARE, _npy_text(data))]
        if data.startswith(b"PK\x03\x04"):
            return list(_npz_pairs(data))
        if not data.startswith(b"MATLAB"):
            return None
        pairs = [] if data.startswith(b"MATLAB 7.3") else list(_mat_pairs(data))
    except Exception as error:  # a damaged archive raises many kinds
        raise InputError(f"{name} is damaged, or holds more than arrays: {error}") from error
    if not pairs:
        raise InputError(f"{name} holds objects that only MATLAB can read, so {_EXPORT}")
    return pairs


def gunzip(data: bytes) -> bytes:
    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 16)
    plain = unpacker.decompress(data, MAX_TEXT_BYTES)
    if not unpacker.eof:
        raise ValueError(f"it is cut short, or over the limit of {MAX_TEXT_BYTES >> 20} MB")
    return plain


def as_text(array: np.ndarray) -> str:
    return " ".join(map(str, array.ravel().tolist())) if array.size <= MAX_NUMBERS else TOO_LONG


def _npy_text(data: bytes) -> str:
    file, formats = io.BytesIO(data), np.lib.format
    with warnings.catch_warnings(action="ignore"):
        is_first = formats.read_magic(file) == (1, 0)
        read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, by_columns, dtype = read(file)
    if dtype.hasobject:
        return "a-pickled-object"
    values = np.frombuffer(data, dtype, offset=file.tell())
    return as_text(values.reshape(shape, order="F" if by_columns else "C"))


def _npz_pairs(data: bytes) -> Iterator[tuple[str, str]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                is_small = member.file_size <= _MAX_ARRAY_BYTES  # unlike rectification maps
                with archive.open(member) as file:
                    text = _npy_text(file.read(_MAX_ARRAY_BYTES)) if is_small else TOO_LONG
                yield member.filename[:-4], text


def _mat_pairs(data: bytes) -> Iterator[tuple[str, str]]:
    """The real numeric variables of a level 5 MAT-file."""
    order = "<" if data[126:128] == b"IM" else ">"
    for kind, body in _elements(data[128:], order):
        if kind == _COMPRESSED:  # a variable too long for this is none of ours
            start = zlib.decompressobj().decompress(body, _MAX_ARRAY_BYTES)
            kind, body = next(_elements(start, order))
        parts = _elements(body, order)
        if kind != _MATRIX or len(body) >= _MAX_ARRAY_BYTES - 8:
            continue
        if struct.unpack_from(f"{order}I", next(parts)[1])[0] & 0x8FF in _NUMERIC_CLASSES:
            (_, shape), (_, name), (stored, values) = parts
            array = np.frombuffer(values, order + _NUMBERS[stored])
            array = array.reshape(np.frombuffer(shape, f"{order}i4"), order="F")
            yield from [(name.decode(), as_text(array))] * bool(name)  # objects add a nameless one


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # a small element, whose size and data are within its tag
            yield kind & 0xFFFF, data[start + 4 : start + 4 + (kind >> 16)]
            size = 0
        else:
            yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
