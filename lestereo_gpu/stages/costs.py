"""The matching cost that the settings name, for both views. Volumes are D x H x W, and features H x
W x 2."""

from collections.abc import Sequence

import numpy as np

from lestereo_gpu.core.journal import Journal, Report
from lestereo_gpu.core.pair import NEARER, Pair, Range
from lestereo_gpu.core.volume import Volume, mask_volume, typical_best_cost
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.device.cost import Cost, FeatureCost, VolumeCost
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.mccnn import Network
from lestereo_gpu.stages.types import Image, StereoPair

_STEPS_PER_GREY_LEVEL = 128  # the fixed point of the paper's features

# The robust cost survives a change of exposure or lighting, and can still be interpolated. Three
# features describe the local pattern whatever its contrast: the two gradients over that contrast,
# and the pixel's rank in its 5 x 5 window. The fourth is a smoothed gradient along the rows, under
# a cap of its own, which finds the faint shading of plain surfaces where noise drowns the rest.
_ROBUST_SCALES = 0.8, 0.64, 0.48, 1.0  # what a unit of each feature costs
_ROBUST_CAPS = 0.72, 0.23
_ROBUST_STEPS = 2048, 128  # the fixed point of the first three, and of the fourth, which spans more


def matching_costs(
    device: Device,
    pair: StereoPair,
    settings: Settings,
    volumes: Sequence[np.ndarray] = (),
    network: Network | None = None,
    report: Report = lambda fraction: None,
) -> Pair[Cost]:
    """`volumes` are the user's: the left view's, and perhaps the right's."""
    if settings.cost == "robust":
        return _both_views(robust_cost(device, pair.images))
    if settings.cost == "color":
        return _both_views(colour_cost(device, pair.images, settings))
    disparity_range, cap = pair.disparity_range, settings.volume_cap
    if network is not None:
        volumes = [network_volume(device, pair.images, disparity_range, network, cap, report)]
    arrays = [Array(volume) for volume in volumes]
    right = VolumeCost(arrays[-1], -int(disparity_range.low), -1, len(arrays) == 1, cap)
    return Pair(VolumeCost(arrays[0], int(disparity_range.low), 1, False, cap), right)


def robust_cost(device: Device, images: Pair[Image]) -> FeatureCost:
    """The robust cost of the left view. It reads only the images' grey levels and masks."""
    first, fourth = _ROBUST_STEPS
    scales = np.multiply(_ROBUST_SCALES, (first, first, first, fourth)).tolist()
    features = images.map(lambda one: device.run("robust_features", one.shape, one.grey, scales))
    caps = round(_ROBUST_CAPS[0] * first), round(_ROBUST_CAPS[1] * fourth)
    return FeatureCost(*_mask_features(device, images, features), (1 / first, 1 / fourth), caps)


def colour_cost(device: Device, images: Pair[Image], settings: Settings) -> FeatureCost:
    """The paper's cost, for the left view: colour, and the grey gradient along the rows."""
    alpha, steps = settings.gradient_weight, _STEPS_PER_GREY_LEVEL
    features = images.map(
        lambda one: device.run("colour_features", one.shape, one.colours, one.grey, steps)
    )
    caps = round(settings.color_cap * steps), round(settings.gradient_cap * steps)
    weights = (1 - alpha) / steps, alpha / steps
    return FeatureCost(*_mask_features(device, images, features), weights, caps)


def network_volume(
    device: Device,
    images: Pair[Image],
    disparity_range: Range,
    network: Network,
    cap: float,
    report: Report,
) -> np.ndarray:
    """MC-CNN's costs for the left view, D x H x W, with `cap` for missing pixels."""
    greys = Pair(*device.get(images.left.grey, images.right.grey))
    volume = network.volume(greys, disparity_range, report)
    return _mask_volume(device, volume, int(disparity_range.low), images, cap)


def usable_layers(
    device: Device,
    volume: Volume,
    view: int,
    images: Pair[Image],
    settings: Settings,
    journal: Journal,
) -> np.ndarray:
    """The layers of a user's volume that the settings' range covers, checked."""
    low, high = settings.min_disparity or 0, settings.max_disparity or 0
    (given, name), layers = volume, high - low + 1
    if len(given) < layers or max(-low, high) >= given.shape[2]:
        raise InputError(
            f"{name} has shape {given.shape} ({given.nbytes} bytes), expected "
            f"{(layers, *given.shape[1:])} ({layers * given[0].nbytes} bytes) for the disparities "
            f"{low} to {high}, which must all be below the width: set the range it was made for "
            "(--min-disparity, --max-disparity)"
        )
    if len(given) > layers:
        journal.tell(f"using the first {layers} of the {len(given)} disparities in {name}")
    usable = _mask_volume(device, given[:layers], low, images, settings.volume_cap, view)
    mask = images[view].thumbnail.mask_at(usable.shape[1:])
    typical = typical_best_cost(Volume(usable, name), low, NEARER[view], mask)
    if typical >= settings.volume_cap:
        message = (
            f"most pixels' best cost in {name} is {typical:.3g} or more, but costs are capped at "
            f"{settings.volume_cap:g}: raise volume_cap and smoothness (in --config), "
            "or scale the volume to 0..1"
        )
        journal.tell(StereoWarning("volume-above-cap", message))
    return usable


def _both_views(left: FeatureCost) -> Pair[Cost]:
    return Pair(left, left._replace(own=left.other, other=left.own))


def _mask_features(device: Device, images: Pair[Image], features: Pair[Array]) -> Pair[Array]:
    for image, own, sign in zip(images, features, NEARER, strict=True):
        if image.mask is not None:
            device.run("mask_features", image.shape, image.mask, sign, own)
    return features


def _mask_volume(
    device: Device, costs: np.ndarray, low: int, images: Pair[Image], cap: float, view: int = 0
) -> np.ndarray:
    """The volume itself if no pixel is missing."""
    if images.left.mask is None and images.right.mask is None:
        return costs
    masks = images.map(
        lambda one: device.get(one.mask)[0] if one.mask else np.ones(one.shape, bool)
    )
    return mask_volume(costs, low, NEARER[view], masks.seen_from(view), cap)
