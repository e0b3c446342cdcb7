"""An image as the user has it, and which of its bands and pixels are to be matched."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from lestereo_gpu.core.interop import device_array, host_array, is_on_gpu
from lestereo_gpu.core.journal import Message
from lestereo_gpu.core.limits import check_size
from lestereo_gpu.errors import InputError

_USUAL_BANDS = 4

Georeference = tuple[tuple[int, int, Any], ...]  # a TIFF's tags: the number, type and value of each


class Raster(NamedTuple):
    pixels: np.ndarray  # H x W x bands, in their own number type; a CuPy array if on a GPU
    name: object  # for messages
    nodata: tuple[float, ...] = ()
    mask: np.ndarray | None = None  # bool, H x W: the pixels to use
    georeference: Georeference = ()
    focal: float | None = None  # in pixels, as its EXIF tags have it
    notes: tuple[Message, ...] = ()  # on how it was read

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape[0], self.pixels.shape[1]

    def with_bands(self, bands: tuple[int, ...] = ()) -> "Raster":
        """Selects bands, counted from 1: by default three, or one of fewer, so alpha goes."""
        count = self.pixels.shape[2]
        if not bands:
            return self._replace(pixels=self.pixels[..., : 3 if count > 2 else 1])
        if max(bands) > count:
            raise InputError(f"{self.name} has no band {max(bands)}: its bands are 1 to {count}")
        first, step = bands[0] - 1, bands[1] - bands[0] if len(bands) > 1 else 1
        if step and (np.diff(bands) == step).all():  # a view, and so no work for a GPU
            return self._replace(pixels=self.pixels[..., first::step][..., : len(bands)])
        return self._replace(pixels=self.pixels[..., [band - 1 for band in bands]])

    def masked(self, mask: "Raster") -> "Raster":
        if mask.shape != self.shape:
            sizes = ("{0} is {2}x{1}".format(one.name, *one.shape) for one in (mask, self))
            raise InputError("a mask must have its image's size, but {} and {}".format(*sizes))
        # A mask may be painted in any colour, or be an alpha channel over one colour.
        values, has_alpha = abs(host_array(mask.pixels)) > 0, mask.pixels.shape[2] in (2, 4)
        use: Any = values[..., : -1 if has_alpha else None].any(axis=2)
        if has_alpha and not values[..., -1].all():
            use = values[..., -1] & (use | ~use.any())
        if not use.any():
            raise InputError(f"{mask.name} is zero everywhere: the pixels to use must be non-zero")
        return self._replace(mask=use if self.mask is None else use & self.mask)


def as_raster(image: Any, name: object) -> Raster:
    """Wraps any array. A masked one keeps its mask, and one on a GPU stays there."""
    given = device_array(image, name) if is_on_gpu(image) else host_array(image)
    given = given[0] if given.ndim == 4 and len(given) == 1 else given  # a network's batch of one
    if given.ndim == 3 and len(given) in (1, 3, 4) and given.shape[2] > _USUAL_BANDS:
        given = given.transpose(1, 2, 0)
    pixels = given
    if isinstance(given, np.ndarray):
        pixels = np.atleast_3d(np.asarray(given))
    elif given.ndim == 2:
        pixels = given[..., None]
    # More bands than rows means that they come first.
    if (
        given.ndim not in (2, 3)
        or not 1 <= pixels.shape[2] <= max(len(pixels) - 1, _USUAL_BANDS)
        or pixels.dtype.kind not in "buif"
    ):
        found = f"{given.dtype} of shape {given.shape}"
        raise InputError(
            f"{name} must be an H x W, H x W x 3 or 3 x H x W array of numbers, not {found}"
        )
    check_size(pixels.shape[1], pixels.shape[0], name)
    if np.ndim(hidden := getattr(given, "mask", False)) or hidden:
        return Raster(pixels, name, mask=~np.atleast_3d(hidden).max(axis=2))
    return Raster(pixels, name)


def parse_bands(bands: Any) -> tuple[int, ...]:
    """The band numbers, given as a number, several, or text such as "4,3,2"."""
    if isinstance(bands, str):
        bands = [int(word) if word.strip().isdecimal() else word for word in bands.split(",")]
    listed = () if bands is None else tuple(bands) if np.iterable(bands) else (bands,)
    for band in listed:
        if not isinstance(band, numbers.Integral) or int(band) < 1:
            raise InputError(f"bands are counted from 1, as in 4,3,2, so {band!r} is none")
    return tuple(map(int, listed))


def parse_nodata(value: Any) -> tuple[float, ...]:
    if not isinstance(value, numbers.Real | None):
        raise InputError(f"nodata must be a number, not {value!r}")
    return () if value is None else (float(value),)
