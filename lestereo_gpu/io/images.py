"""Reads images at their full bit depth, turned as a viewer shows them. A picture is H x W, or H x W
x 3 in RGB."""

import contextlib
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.forks import delaying_forks
from lestereo_gpu.core.limits import MAX_IMAGE_BYTES, MAX_PIXELS, check_size
from lestereo_gpu.core.machine import check_memory
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.exif import focal_from_exif
from lestereo_gpu.io.files import PathLike, check_suffix, open_file
from lestereo_gpu.io.heif import is_heif, read_heif, read_spatial_photo
from lestereo_gpu.io.tiff import read_internal_mask, read_tiff
from lestereo_gpu.io.video import is_video

SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".ppm", ".pgm", ".pnm", ".bmp", ".webp"}
SUFFIXES |= {".jp2", ".heic", ".heif"}

# Common ones first, because Pillow loads all its plugins to find a rarer one.
_FORMATS = ("PNG", "JPEG", "PPM", "BMP", "GIF", "TIFF", "WEBP", "JPEG2000")
_WRITTEN = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".ppm")
_TIFF_WIDTH, _TIFF_HEIGHT, _TIFF_BITS = 256, 257, 258
_JPEG_2000_BITS = re.compile(rb"\xff\x4f\xff\x51.{38}(.)", re.S)  # less one, in the size marker
_warning_filter = threading.Lock()


def read_image(path: PathLike) -> np.ndarray:
    """The pixels, H x W x 1 or H x W x 3 (RGB), in the file's own number type."""
    return read_raster(path).with_bands().pixels


def read_raster(path: PathLike) -> Raster:
    with open_file(path, MAX_IMAGE_BYTES) as file, _decoding(path):
        raster = _decode(file, path, 0)
    return raster if raster.georeference else raster._replace(notes=_describe_sidecars(Path(path)))


def decode_raster(data: bytes, name: str) -> Raster:
    with _decoding(name):
        return _decode(io.BytesIO(data), name, 0)


def _describe_sidecars(path: Path) -> tuple[str, ...]:
    """A note if a file beside the image holds its place on the earth."""
    world = f".{path.suffix[1:2]}{path.suffix[-1:]}w"
    endings = (
        way(end) for end in (world, ".wld", ".rpb", "_rpc.txt") for way in (str.lower, str.upper)
    )
    for name in (path.stem + ending for ending in endings):
        if (path.parent / name).exists():
            return (
                f"the location in {name} is not kept: copy it beside the TIFFs, under their names",
            )
    return ()


def read_views(path: PathLike) -> tuple[list[Raster], Camera | None]:
    """The two views of an MPO or a spatial photo, left first; of any other file, its one image."""
    with open_file(path, MAX_IMAGE_BYTES) as file, _decoding(path):
        if is_heif(file) and (found := read_spatial_photo(file, path)):
            return found
        first = _decode(file, path, 0, views=2)
        with contextlib.suppress(UnidentifiedImageError):
            image = Image.open(file, formats=_FORMATS)
            if image.format == "MPO":
                size = image.size
                image.seek(1)
                if image.size == size:  # otherwise the second frame is a preview
                    return [first, _decode(file, path, 1)], None
    return [first], None


def png_bytes(picture: np.ndarray) -> bytes:
    """Encodes a grey or RGB picture of 8 or 16 bits."""
    _, data = cv2.imencode(".png", picture[..., ::-1] if picture.ndim == 3 else picture)
    return data.tobytes()


def picture_bytes(picture: np.ndarray, path: PathLike) -> bytes:
    """Encodes the picture in the format that the file's name promises, or else as PNG."""
    check_suffix(path, *_WRITTEN)
    suffix = Path(path).suffix.lower()
    return cv2.imencode(suffix if suffix in _WRITTEN else ".png", picture[..., ::-1])[1].tobytes()


@contextlib.contextmanager
def _decoding(path: PathLike) -> Iterator[None]:
    with delaying_forks(), _warning_filter, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="PIL")  # we have our own limit on size
        try:
            yield
        except (InputError, MemoryError):
            raise
        except UnidentifiedImageError as error:
            advice = "use PNG, JPEG, TIFF, PPM, BMP or WebP"
            raise InputError(f"{path} is not an image that can be read: {advice}") from error
        except Image.DecompressionBombError as error:
            limit = f"{MAX_PIXELS // 10**6} megapixels"
            raise InputError(f"{path} is over the limit of {limit}: scale it down") from error
        except Exception as error:  # decoders raise many kinds
            cause = " ".join(str(error).split())
            raise InputError(f"{path} is damaged or cut off ({cause}): copy it again") from error


def _decode(file: BinaryIO, path: PathLike, frame: int, views: int = 1) -> Raster:
    def admit(width: int, height: int) -> None:
        check_size(width, height, path)
        check_memory(width * height // views, scale=0)

    if is_heif(file):
        return read_heif(file, path)
    if is_video(file):
        raise InputError(f"{path} is a video: match its frames with lestereo-gpu batch")
    pixels, nodata, georeference = read_tiff(file, admit)
    if pixels is None:
        pixels = _decode_plain(file, frame, admit)
    focal = _read_focal(file, *pixels.shape[:2])
    return Raster(
        np.atleast_3d(pixels), path, nodata, read_internal_mask(file), georeference, focal
    )


def _read_focal(file: BinaryIO, height: int, width: int) -> float | None:
    """The focal length in pixels from a JPEG's or TIFF's EXIF tags, if it is plausible."""
    with contextlib.suppress(Exception):  # a damaged tag must not cost the image
        tags = Image.open(file, formats=("JPEG", "TIFF")[: 1 + _is_tiff(file)]).getexif()
        return focal_from_exif(tags, height, width)
    return None


def _is_tiff(file: BinaryIO) -> bool:
    file.seek(0)
    return file.read(2) in (b"II", b"MM")


def _decode_plain(file: BinaryIO, frame: int, admit: Callable[[int, int], None]) -> np.ndarray:
    try:
        image = Image.open(file, formats=_FORMATS)
    except UnidentifiedImageError:
        admit(*_tiff_size(file))  # such as float colour in a rare compression
        return _decode_deep(file)
    image.seek(frame)
    admit(*image.size)
    deep = _has_deep_colour(image, file)
    image.load()  # also for deep ones: OpenCV does not always notice a cut-off file
    if deep:
        return _decode_deep(file)
    ImageOps.exif_transpose(image, in_place=True)
    if image.mode in ("L", "RGB", "RGBA", "LA", "F") or image.mode.startswith("I"):
        return np.asarray(image)
    return np.asarray(image.convert("L" if image.mode == "1" else "RGBA"))


def _has_deep_colour(image: Image.Image, file: BinaryIO) -> bool:
    """Whether Pillow would cut the image down to eight bits."""
    if len(image.getbands()) == 1 or image.format not in ("PNG", "TIFF", "PPM", "JPEG2000"):
        return False
    if image.format == "TIFF":
        return bool(max(image.tag_v2.get(_TIFF_BITS, (8,))) > 8)  # type: ignore[attr-defined]
    if image.format == "JPEG2000":
        file.seek(0)
        header = _JPEG_2000_BITS.search(file.read(1 << 20))
        return bool(header and header[1][0] & 0x7F >= 8)
    layout = image.tile[0].args  # type: ignore[attr-defined]
    return ";16" in layout if isinstance(layout, str) else bool(layout[-1] > 255)


def _tiff_size(file: BinaryIO) -> tuple[int, int]:
    from PIL.TiffImagePlugin import PREFIXES, ImageFileDirectory_v2

    file.seek(0)
    header = file.read(16)
    if header[:4] not in PREFIXES:
        raise UnidentifiedImageError
    tags = ImageFileDirectory_v2(header if 43 in header[2:4] else header[:8])  # 43 is BigTIFF
    file.seek(tags.next)
    tags.load(file)
    if _TIFF_WIDTH not in tags or _TIFF_HEIGHT not in tags:
        raise ValueError("its size is missing")
    return tags[_TIFF_WIDTH], tags[_TIFF_HEIGHT]


def _decode_deep(file: BinaryIO) -> np.ndarray:
    file.seek(0)
    data = np.frombuffer(file.read(), np.uint8)
    if (pixels := cv2.imdecode(data, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)) is None:
        raise ValueError("its pixels cannot be decoded")
    return np.atleast_3d(pixels)[..., 2::-1]
