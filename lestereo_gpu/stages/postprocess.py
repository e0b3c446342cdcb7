"""Post-processing: the left-right check, the fill, and the colour-weighted median."""

from lestereo_gpu.core.pair import NEARER
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.expansion.grid import grid_shape
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.types import DisparityMap, StereoPair

_MAX_AVERAGED = 1.5  # times the left-right error that is still valid
_RIM_WEIGHT, _TRIM_RADIUS = 0.5, 3
_SLOPE_BLOCK = 4  # kSlopeBlock of the kernels
_SLOPE_RADIUS, _SLOPE_PIXELS = 3.5, 400_000  # in blocks, for an image of up to that size


def postprocess(
    device: Device,
    pair: StereoPair,
    planes: Array,
    other_planes: Array | None,
    settings: Settings,
    view: int = 0,
) -> DisparityMap:
    """One view's final map from both views' planes (H x W x 3). Without the other view's, the
    planes stay raw, and a pixel is valid if its match is in view."""
    shape, images, nearer = pair.shape, pair.images.seen_from(view), NEARER[view]
    (low, high), tolerance = pair.disparity_range.seen_from(view), settings.consistency
    other = other_planes and device.run("plane_disparities", shape, other_planes)
    limits = tolerance, _MAX_AVERAGED * tolerance if settings.average_views else -1
    masks = images.left.mask, images.right.mask
    planes, lr_error, valid = device.run("lr_check", shape, planes, other, *masks, *limits)

    colours, radius, untrimmed = images.left.colours, settings.median_radius, None
    if other is not None:
        if settings.fill == "rows":
            device.run("fill_rows", shape, valid, nearer, planes)
        else:
            votes = _mean_slopes(device, planes, valid), colours, other, nearer, low - 1, high + 1
            device.run("fill_around", grid_shape(2, *shape), valid, *votes, planes)
        planes = device.weighted_median(planes, colours, valid, radius, settings.gamma)
        if settings.trim_edges:  # moves depth edges onto the image's
            untrimmed = device.run("plane_disparities", shape, planes)
            weights, smooth = device.run("find_depth_edges", shape, untrimmed, nearer, _RIM_WEIGHT)
            window = min(radius, _TRIM_RADIUS), settings.gamma
            planes = device.weighted_median(planes, colours, smooth, *window, weights)
    disparity = device.run("clip_planes", shape, untrimmed, tolerance, low, high, planes, valid)
    return DisparityMap(planes, disparity, valid, lr_error)


def _mean_slopes(device: Device, planes: Array, valid: Array) -> Array:
    """The weight and the weighted slopes of the valid pixels around each block. Planes are H x W x
    3."""
    sums = device.run("sum_slopes", grid_shape(_SLOPE_BLOCK, *valid.size), planes, valid)
    growth = max(valid.size[0] * valid.size[1] / _SLOPE_PIXELS, 1) ** 0.5
    return device.box_filter(sums, round(_SLOPE_RADIUS * growth))
