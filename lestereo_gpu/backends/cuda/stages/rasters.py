"""From the user's arrays, on the host or on the card, to photos on the card."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.stages.filters import on_host, resized
from lestereo_gpu.backends.cuda.stages.photos import with_missing
from lestereo_gpu.backends.cuda.structs import RASTER, address, record
from lestereo_gpu.model.borders import within_borders
from lestereo_gpu.model.images import black_and_white, share_a_scale
from lestereo_gpu.model.maps import enlarged
from lestereo_gpu.model.pair import VIEWS, Pair
from lestereo_gpu.model.photo import Photo, shrunk_shape
from lestereo_gpu.model.raster import Raster
from lestereo_gpu.runtime.arrays import host_array

_MOST_NODATA = 4
_MOST_SAMPLES = 100_000  # of the pixels, and at most a sixteenth, to find black and white in


class _Read(NamedTuple):
    colours: Any
    present: Any
    seen: Any  # Seen in kernels/photos.cu


def photos(card: Card, rasters: Pair[Raster]) -> Pair[Photo]:
    """As `normalized_pair`, but borders are looked for in the sketches."""
    rasters = rasters.map(lambda raster: _resident(card, raster))
    first = _photos(card, rasters)
    inner = first.map(lambda photo: within_borders(photo.sketch))

    def within(view: int) -> Raster:
        raster, mask = rasters[view], inner[view]
        if mask is None or mask is first[view].sketch.present:
            return raster
        if raster.mask is not None:
            mask = enlarged(mask, raster.shape) & raster.mask
        return raster._replace(mask=mask)

    again = VIEWS.map(within)
    is_same = again.left is rasters.left and again.right is rasters.right
    return first if is_same else _photos(card, again)


def _resident(card: Card, raster: Raster) -> Raster:
    pixels, is_here = raster.pixels, getattr(raster.pixels.device, "id", None) == card.number
    if is_here and len(raster.nodata) <= _MOST_NODATA:
        return raster
    raster = raster._replace(pixels=(pixels := host_array(pixels)))
    if raster.nodata:  # before the numbers are narrowed
        raster = raster._replace(mask=raster.present(), nodata=())
    kind = np.dtype(np.float32) if pixels.itemsize > 4 else pixels.dtype.newbyteorder("=")
    with np.errstate(over="ignore"):
        return raster._replace(pixels=card.upload(pixels.astype(kind, copy=False)))


def _photos(card: Card, rasters: Pair[Raster]) -> Pair[Photo]:
    both = rasters.map(lambda raster: _read(card, raster))
    scales, gaps = [(0.0, 255.0)] * 2, [False] * 2
    if any(one.pixels.dtype != np.uint8 or one.nodata or one.mask is not None for one in rasters):
        scales, gaps = _survey(card, rasters, both)

    def photo(view: int) -> Photo:
        (colours, present, _), (black, white) = both[view], scales[view]
        scale = black, (white - black) / 255
        card.draw("scale_colours", present.shape, *scale, both[1 - view].seen, colours)
        return with_missing(card, colours, present if gaps[view] else None)

    return VIEWS.map(photo)


def _read(card: Card, raster: Raster) -> _Read:
    pixels, seen = raster.pixels, card.upload(np.zeros(3, np.int32))
    with np.errstate(over="ignore"):  # a float is compared in the image's own precision
        nodata = np.array(raster.nodata, pixels.dtype if pixels.dtype.kind == "f" else float)
    values = (*nodata[~np.isnan(nodata)], *[np.nan] * _MOST_NODATA)[:_MOST_NODATA]
    layout = pixels.shape[2], ord(pixels.dtype.kind), pixels.itemsize
    source = record(RASTER, address(pixels), pixels.strides, values, *layout)
    colours, present = card.draw("read_pixels", raster.shape, source, raster.mask, seen)
    return _Read(colours, present, seen)


def _survey(
    card: Card, rasters: Pair[Raster], both: Pair[_Read]
) -> tuple[list[tuple[float, float]], list[bool]]:
    """Each view's black and white, and whether it has gaps."""
    height, width = rasters.left.shape
    shape = shrunk_shape(height, width, min(height * width // 16, _MOST_SAMPLES))

    def sample(read: _Read) -> _Read:
        return _Read(
            resized(card, read.colours, shape), resized(card, read.present, shape), read.seen
        )

    found, samples = on_host(card, both.map(sample)), []
    for raster, whole, (colours, present, seen) in zip(rasters, both, found, strict=True):
        if not seen[1]:
            raise raster.emptiness()
        if np.count_nonzero(present) < 100:  # too few to go by
            colours, present, _ = on_host(card, whole)
        samples.append(colours[present])

    def scale(views: Sequence[int]) -> tuple[float, float]:
        if rasters[views[0]].pixels.dtype == np.uint8:
            return 0, 255
        return black_and_white([samples[view] for view in views])

    is_shared = share_a_scale([raster.pixels for raster in rasters])
    scales = [scale(VIEWS)] * 2 if is_shared else [scale([view]) for view in VIEWS]
    return scales, [bool(read.seen[0]) for read in found]


def awaited(rasters: Pair[Raster], card: Card) -> list[Any]:
    """Events for what the caller has queued on the current stream, if it may write the rasters."""
    if not any(isinstance(raster.pixels, cupy.ndarray) for raster in rasters):
        return []
    with cupy.cuda.Device(card.number):
        return [cupy.cuda.get_current_stream().record()]
