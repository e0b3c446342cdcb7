"""TIFFs of deep samples or of bands that are no colours, which Pillow and OpenCV misread; and
maps as float TIFFs that keep an image's place on the earth."""

import io
import itertools
import logging
import math
import struct
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from lestereo_gpu.core.limits import MAX_IMAGE_BYTES
from lestereo_gpu.core.raster import Georeference

_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GREY, _RGB = 1, 2
_LZW, _HORIZONTAL, _FLOATING = 5, 2, 3  # a compression, and two predictors
_ORIENTATION, _NODATA = 274, 42113  # tags; the second is GDAL's
# GeoTIFF's pixel scale, tie points, transformation and three of keys; and a satellite's RPCs.
_GEOREFERENCE = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
_TEXT = 2  # a tag's type
_MAX_PAGES = 32  # in which a mask is looked for; the overviews may come before it

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # what matters, it raises


def read_tiff(
    file: BinaryIO, admit: Callable[[int, int], None]
) -> tuple[np.ndarray | None, tuple[float, ...], Georeference]:
    """The pixels (H x W x bands; None if Pillow should read them), any nodata value, and the
    georeference. `admit` may refuse the width and height before anything is decoded."""
    file.seek(0)
    if file.read(4) not in _MARKS:
        return None, (), ()
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        page: Any = tiff.pages[0]
        nodata = _nodata(page.tags.valueof(_NODATA))
        orientation = page.tags.valueof(_ORIENTATION, 1)
        place = _georeference(page.tags) if orientation == 1 else ()
        max_samples = 4 if page.photometric == _RGB else 1
        is_deep = page.bitspersample in (16, 32, 64) or page.samplesperpixel > max_samples
        if not is_deep or page.photometric not in (_GREY, _RGB) or page.imagedepth != 1:
            return None, nodata, place
        admit(page.imagewidth, page.imagelength)
        if page.nbytes > MAX_IMAGE_BYTES:
            raise ValueError(f"its bands are over the limit of {MAX_IMAGE_BYTES >> 30} GB")
        if page.compression != _LZW and page.compression not in tifffile.TIFF.DECOMPRESSORS:
            return None, nodata, place
        if page.compression == _LZW or page.predictor == _FLOATING:  # tifffile needs an add-on
            samples = _decode_strips(page, file, tiff.byteorder, tifffile.TIFF.DECOMPRESSORS)
        else:
            samples = page.asarray(squeeze=False)[:, 0]
    return _apply_orientation(np.concatenate(list(samples), axis=-1), orientation), nodata, place


def read_internal_mask(file: BinaryIO) -> np.ndarray | None:
    """The pixels to use, H x W, if the file is a TIFF in which GDAL has stored them."""
    file.seek(0)
    if file.read(4) not in _MARKS:
        return None
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        image = tiff.pages.first
        page: Any
        for page in itertools.islice(tiff.pages, 1, _MAX_PAGES):
            if getattr(page, "is_mask", False) and page.shape == (
                image.imagelength,
                image.imagewidth,
            ):
                return _apply_orientation(page.asarray() > 0, image.tags.valueof(_ORIENTATION, 1))
    return None


def tiff_bytes(values: np.ndarray, georeference: Georeference) -> bytes:
    """One band of floats, in which NaN is marked as no data. `values` are H x W."""
    import tifffile

    tags = [(code, kind, len(value), value, True) for code, kind, value in georeference]
    tags.append((_NODATA, _TEXT, 0, "nan", True))
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, values.astype(np.float32), extratags=tags, metadata=None)
    return buffer.getvalue()


def read_georeference(data: bytes) -> Georeference:
    """Reads a TIFF's georeference from its tags, without decoding its pixels."""
    import tifffile

    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        return _georeference(tiff.pages.first.tags)


def _georeference(tags: Any) -> Georeference:
    def value(tag: Any) -> Any:
        if tag.dtype == _TEXT:  # other tags point into it, so it must keep its length
            return tag.value.encode("ascii", "replace") if isinstance(tag.value, str) else tag.value
        return tuple(np.ravel(tag.value).tolist())

    found = filter(None, map(tags.get, _GEOREFERENCE))
    return tuple((tag.code, int(tag.dtype), value(tag)) for tag in found)


def _nodata(tag: Any) -> tuple[float, ...]:
    try:
        return (float(str(tag).replace(",", ".")),)
    except ValueError:
        return ()


def _decode_strips(page: Any, file: BinaryIO, order: str, codecs: Any) -> np.ndarray:
    """Decodes a page's strips or tiles into planes x H x W x samples."""
    planes, _, height, width, samples = page.shaped
    rows, columns = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    )
    places = [
        (plane, top, left)
        for plane in range(planes)
        for top in range(0, height, rows)
        for left in range(0, width, columns)
    ]
    pixels, size = np.zeros((planes, height, width, samples), page.dtype), page.dtype.itemsize
    for (plane, top, left), *extent in zip(
        places, page.dataoffsets, page.databytecounts, strict=True
    ):
        shape = min(rows, height - top), columns, samples
        file.seek(extent[0])
        packed, length = file.read(extent[1]), math.prod(shape) * size
        if len(packed) < extent[1]:
            raise ValueError("a part of its pixels is missing")
        if not packed:  # a sparse file leaves out what is empty
            continue
        data = (
            _unpack_lzw(packed, length)
            if page.compression == _LZW
            else codecs[page.compression](packed)
        )
        if page.predictor == _FLOATING:  # each row is differences of bytes, the highest ones first
            steps = np.frombuffer(data, np.uint8, length).reshape(shape[0], -1, samples)
            by_weight = steps.cumsum(axis=1, dtype=np.uint8).reshape(shape[0], size, -1)
            part = by_weight.transpose(0, 2, 1).copy().view(page.dtype.newbyteorder(">"))
        else:
            part = np.frombuffer(data, f"{order}u{size}", math.prod(shape)).reshape(shape)
            part = part.astype(f"u{size}")
            part = part.cumsum(axis=1, dtype=part.dtype) if page.predictor == _HORIZONTAL else part
            part = part.view(page.dtype)
        inside = part.reshape(shape)[:, : width - left]
        pixels[plane, top : top + rows, left : left + columns] = inside
    return pixels


def _unpack_lzw(packed: bytes, length: int) -> bytes:
    """Unpacks LZW with Pillow's libtiff, by wrapping it as the one row of a grey image."""
    tags = {256: length, 257: 1, 258: 8, 259: _LZW, 262: _GREY, 273: 8, 278: 1, 279: len(packed)}
    directory = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    header = _MARKS[0] + struct.pack("<I", 8 + len(packed))
    wrapped = header + packed + struct.pack("<H", len(tags)) + directory + bytes(4)
    with Image.open(io.BytesIO(wrapped), formats=["TIFF"]) as image:
        return image.tobytes()


def _apply_orientation(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Turns the image as a viewer shows it. From orientation 5 on, stored rows are columns."""
    pixels = pixels.swapaxes(0, 1) if orientation in range(5, 9) else pixels
    pixels = pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
