"""Turns the user's arrays into images on one scale, and resamples them. Colours are H x W x 3, and
masks H x W."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lestereo_gpu.cameras.rectification import Rectifier, RowOffset
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.core.planes import reduced_shape, resize_nearest
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device, Shape
from lestereo_gpu.errors import InputError
from lestereo_gpu.stages.borders import mask_borders
from lestereo_gpu.stages.types import Image, Thumbnail

THUMBNAIL_PIXELS = 500_000
_MAX_SAMPLES = 100_000  # pixels in which black and white are looked for
_LENS_STEP = 4  # pixels between the places that the host works out; the kernel interpolates

Masked = tuple[Array, Array | None]  # colours, and the mask of the pixels that are present


class _Pixels(NamedTuple):
    """A raster's values, before they are scaled."""

    values: Array  # float32, H x W x 3
    present: Array
    seen: Array  # flags: whether any pixel is missing, any is present, and any has a colour


def load_images(device: Device, rasters: Pair[Raster]) -> Pair[Image]:
    """Both images on 0..255, with missing pixels and borders masked. Missing pixels do not count
    in the scale, and both images are grey if either is."""
    images = _load(device, rasters)
    inner = images.map(lambda image: mask_borders(image.thumbnail))
    if inner.left is None and inner.right is None:
        return images

    def within_borders(raster: Raster, mask: np.ndarray | None) -> Raster:
        if mask is not None and raster.mask is not None:
            mask = resize_nearest(mask, raster.shape) & raster.mask
        return raster if mask is None else raster._replace(mask=mask)

    return _load(device, Pair(*map(within_borders, rasters, inner)))


def make_images(device: Device, views: Pair[Masked]) -> Pair[Image]:
    """Inpaints the missing pixels, and fetches both thumbnails with one wait."""
    colours = [values if mask is None else _inpaint(device, values, mask) for values, mask in views]
    greys = [device.run("to_grey", own.size, own) for own in colours]
    shapes = [reduced_shape(grey.size, THUMBNAIL_PIXELS) for grey in greys]
    masks = [resize_mask(device, views[view][1], shapes[view]) for view in VIEWS]
    small = list(map(device.resize_area, greys, shapes))
    on_host = device.get(*small, *filter(None, masks))

    def image(view: int) -> Image:
        mask = None if masks[view] is None else on_host.pop(2)
        thumbnail = Thumbnail(on_host[view], None if mask is None or mask.all() else mask)
        return Image(colours[view], greys[view], views[view][1], thumbnail, small[view])

    return VIEWS.map(image)


def remap_images(device: Device, images: Pair[Image], rectifiers: Pair[Rectifier]) -> Pair[Image]:
    """Both images as their rectified cameras see them."""

    def remap(image: Image, rectifier: Rectifier) -> Masked:
        places = np.dstack(rectifier.maps(_LENS_STEP)), _LENS_STEP
        colours, mask = device.run(
            "remap", rectifier.size[::-1], image.colours, image.mask, *places
        )
        return colours, mask

    remapped = make_images(device, Pair(*map(remap, images, rectifiers)))
    return remapped.map(lambda one: one._replace(mask=None) if one.thumbnail.mask is None else one)


def align_rows(device: Device, image: Image, offset: RowOffset) -> Image:
    """The image with its rows moved onto the other view's. The host's thumbnail stays as it was."""
    source = image.colours, image.mask, offset.coefficients
    colours, mask = device.run("align_rows", image.shape, *source)
    grey = device.run("to_grey", image.shape, colours)
    small = device.resize_area(grey, image.small_grey.size)
    return Image(colours, grey, image.mask and mask, image.thumbnail, small)


def resize_image(device: Device, image: Image, shape: Shape) -> Image:
    """A smaller copy by each pixel's area, or one that is a whole number of times larger."""
    if (factor := shape[1] // image.shape[1]) > 1:
        lines = (np.arange(side + 1, dtype=np.float32) + 0.5 / factor - 0.5 for side in image.shape)
        places = np.dstack(np.meshgrid(*lines, indexing="ij")[::-1]), factor
        colours, mask = device.run("remap", shape, image.colours, image.mask, *places)
    else:
        colours = device.resize_area(image.colours, shape)
        mask = resize_mask(device, image.mask, shape)
    grey = device.run("to_grey", shape, colours)
    return image._replace(colours=colours, grey=grey, mask=image.mask and mask)


def resize_mask(device: Device, mask: Array | None, shape: Shape) -> Array | None:
    """The pixels of a smaller copy that are mostly made of present ones."""
    if mask is None or mask.size == shape:
        return mask
    fraction = device.resize_area(device.run("mask_to_floats", mask.size, mask), shape)
    return device.run("threshold", shape, fraction, 0.751)


def to_picture(device: Device, image: Image) -> Array:
    """The image as uint8 H x W x 3, black where pixels are missing."""
    return device.run("to_bytes", image.shape, image.colours, image.mask)


def black_and_white(samples: Sequence[np.ndarray]) -> tuple[float, float]:
    """The values that become 0 and 255. Deep images rarely fill their type, so go by the data."""
    values = np.concatenate(samples, axis=None).astype(float)
    low, high = np.percentile(values, [0.05, 99.95]).tolist()  # not hot or dead pixels
    white = 1.0 if high <= 1 else max(2 ** np.ceil(np.log2(high + 1)).item() - 1, 255)
    if high > low and (low < 0 or high - low < white / 4):  # signed, dim or offset, as in thermal
        return low, high
    return 0, white


def _load(device: Device, rasters: Pair[Raster]) -> Pair[Image]:
    both = rasters.map(lambda raster: _read(device, raster))
    scales, has_gaps = [(0.0, 255.0)] * 2, [False] * 2
    if any(one.pixels.dtype != np.uint8 or one.nodata or one.mask is not None for one in rasters):
        scales, has_gaps = _measure(device, rasters, both)

    def scale(view: int) -> Masked:
        (values, present, _), (black, white) = both[view], scales[view]
        step = (white - black) / 255
        device.run("scale_colours", values.size, black, step, both[1 - view].seen, values)
        return values, present if has_gaps[view] else None

    return make_images(device, VIEWS.map(scale))


def _read(device: Device, raster: Raster) -> _Pixels:
    pixels = device.borrow(raster.pixels)
    with np.errstate(over="ignore"):  # a float is compared in the image's own precision
        nodata = np.array(raster.nodata, pixels.dtype if pixels.dtype.kind == "f" else float)
    fields = {"data": pixels, "strides": pixels.data.strides, "bands": pixels.shape[2]}
    fields |= {"kind": ord(pixels.dtype.kind), "bytes": pixels.dtype.itemsize}
    fields["nodata"] = (*nodata[~np.isnan(nodata)], np.nan, np.nan)[:2]
    seen = device.put(np.zeros(3, np.int32))
    mask = None if raster.mask is None else np.ascontiguousarray(raster.mask)
    values, present = device.run("read_pixels", raster.shape, fields, mask, seen)
    return _Pixels(values, present, seen)


def _measure(
    device: Device, rasters: Pair[Raster], both: Pair[_Pixels]
) -> tuple[list[tuple[float, float]], list[bool]]:
    """Each view's black and white, and whether it has missing pixels."""
    shape, samples, has_gaps = reduced_shape(rasters.left.shape, _MAX_SAMPLES), [], []
    small = [device.resize_nearest(array, shape) for pixels in both for array in pixels[:2]]
    found = device.get(*small, both.left.seen, both.right.seen)
    for view, raster in enumerate(rasters):
        (values, present), seen = found[2 * view : 2 * view + 2], found[4 + view]
        if not seen[1]:
            raise InputError(f"{raster.name} has no pixel to match: all are masked, NaN or nodata")
        if np.count_nonzero(present) < 100:  # too few to go by
            values, present = device.get(*both[view][:2])
        samples.append(values[present] if seen[0] else values)
        has_gaps.append(bool(seen[0]))

    def scale(views: Sequence[int]) -> tuple[float, float]:
        is_deep = rasters[views[0]].pixels.dtype != np.uint8
        return black_and_white([samples[view] for view in views]) if is_deep else (0, 255)

    is_shared = len({(one.pixels.dtype.kind, one.pixels.itemsize) for one in rasters}) == 1
    return [scale(VIEWS)] * 2 if is_shared else [scale([view]) for view in VIEWS], has_gaps


def _inpaint(device: Device, colours: Array, mask: Array) -> Array:
    """Fills gaps smoothly, so that no window beside one sees an edge that the scene lacks."""
    pyramid, coarse = [device.run("weigh_colours", mask.size, colours, mask)], None
    while (shape := pyramid[-1].size) != (1, 1):
        pyramid.append(device.run("halve_colours", [-(-side // 2) for side in shape], pyramid[-1]))
    for fine in reversed(pyramid):
        device.run("spread_colours", fine.size, coarse, fine)
        coarse = fine
    return device.run("clip_colours", mask.size, coarse)
