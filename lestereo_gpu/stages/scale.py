"""Matching at a fraction of the size: the pair on its way down, and the maps on their way up."""

import math

from lestereo_gpu.core.pair import Range
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device, Shape
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.images import resize_image
from lestereo_gpu.stages.types import DisparityMap, StereoPair

_MAX_MEDIAN_RADIUS = 8


def matched_shape(shape: Shape, settings: Settings) -> Shape:
    height, width = (max(round(side * settings.scale), 1) for side in shape)
    return height, width


def resize_pair(device: Device, pair: StereoPair, shape: Shape) -> StereoPair:
    if shape == pair.shape:
        return pair
    return StereoPair(
        pair.images.map(lambda image: resize_image(device, image, shape)),
        pair.camera and pair.camera.resized(pair.shape, shape),
        pair.disparity_range.resized(pair.shape[1], shape[1]),
        pair.periods,
    )


def hold_range(full: StereoPair, matched: StereoPair) -> StereoPair:
    """The full-size pair, with its range widened as a prior has widened the matched copy's."""
    widths = full.shape[1], matched.shape[1]
    before = full.disparity_range.resized(*widths)
    after = matched.disparity_range.resized(*widths[::-1])
    ends = zip(full.disparity_range, after, before, matched.disparity_range, strict=True)
    disparity_range = Range(*(old if was == now else new for old, new, was, now in ends))
    return full._replace(disparity_range=disparity_range)


def enlarge_map(
    device: Device, small: DisparityMap, full: StereoPair, settings: Settings
) -> tuple[Array, Array, Array]:
    """Planes, disparities and validity at the pair's size. Depth edges move onto the image's."""
    if (shape := full.shape) == small.valid.size:
        return small[:3]
    _, smooth = device.run("find_depth_edges", small.valid.size, small.disparity, 1, 1)
    smooth, valid = (device.resize_nearest(mask, shape) for mask in (smooth, small.valid))
    radius = min(math.ceil(1.5 * shape[1] / small.valid.size[1]), _MAX_MEDIAN_RADIUS)
    planes, left = device.run("resize_planes", shape, small.planes), full.images.left
    planes = device.weighted_median(planes, left.colours, smooth, radius, settings.gamma)
    if left.mask is not None:
        device.run("mask_valid", shape, left.mask, valid)
    disparity = device.run("clip_planes", shape, None, 0, *full.disparity_range, planes, valid)
    return planes, disparity, valid


def enlarge_values(
    device: Device, values: Array, shape: Shape, factor: float = 1, mask: Array | None = None
) -> Array:
    """A float map at that shape, times the factor, and zero outside the mask. `values` are h x w,
    and the mask is H x W."""
    return device.run("resize_values", shape, values, factor, mask)
