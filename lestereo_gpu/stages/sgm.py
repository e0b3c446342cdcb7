"""Semi-global matching on blocks, with the optimiser's own pooled cost. It finds a scene's range,
and gives the disparities that planes are fitted to."""

import math
from typing import NamedTuple

from lestereo_gpu.core.journal import Report
from lestereo_gpu.core.pair import NEARER, VIEWS, Pair, Range
from lestereo_gpu.core.planes import reduced_shape
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device, SgmParams, Shape
from lestereo_gpu.device.cost import Cost, VolumeCost
from lestereo_gpu.expansion.grid import grid_shape
from lestereo_gpu.expansion.problem import Targets
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.costs import network_volume, robust_cost
from lestereo_gpu.stages.images import resize_mask
from lestereo_gpu.stages.mccnn import Network
from lestereo_gpu.stages.patterns import settle_patterns
from lestereo_gpu.stages.types import Image, SgmMap, StereoPair

# A view's volume is bounded by its pixels, so that time and memory do not follow the range.
_COSTS_PER_PIXEL, _COSTS_ALWAYS_ALLOWED, _MAX_COSTS = 20, 16_000_000, 80_000_000
MAX_NETWORK_COSTS = 80_000_000  # MC-CNN's volume has a float for each pixel and disparity

# In the volume, a byte of this value stands for the highest raw cost.
_MAX_COST, _OUT_OF_VIEW = 134, 115
_PENALTIES = {2: (38, 218, 60.0, 10.0), 4: (26, 200, 60.0, 10.0)}  # by block; see SgmParams
# A trusted block is within so many layers of the other view's, is so unique, and has so many
# neighbours on its surface.
_TRUST = 1.2, 0.04, 3


class SgmPlan(NamedTuple):
    shape: Shape  # of the copy that is matched
    block: int
    disparity_range: Range  # in the copy's pixels

    @property
    def costs(self) -> int:
        """The entries of one view's volume."""
        return math.prod(grid_shape(self.block, *self.shape)) * self.disparity_range.layers


def plan_sgm(shape: Shape, disparity_range: Range, block: int, max_costs: float) -> SgmPlan:
    """Plans SGM on a copy that is reduced until its volume has about `max_costs` entries."""
    pixels, layers = math.prod(shape), disparity_range.high - disparity_range.low + 1
    copy = reduced_shape(shape, pixels * (max_costs * block**2 / (pixels * layers)) ** (2 / 3))
    return SgmPlan(copy, block, disparity_range.resized(shape[1], copy[1]))


def plan_start(shape: Shape, disparity_range: Range, settings: Settings) -> SgmPlan:
    """Blocks of 2 pixels keep thin objects. Where their volume would be too large, or the finest
    level has larger blocks anyway, blocks of 4 take a quarter of the work."""
    if starts_from_network(settings):
        return plan_sgm(shape, disparity_range, 2, MAX_NETWORK_COSTS / 4)
    budget = min(max(_COSTS_PER_PIXEL * math.prod(shape), _COSTS_ALWAYS_ALLOWED), _MAX_COSTS)
    fine = plan_sgm(shape, disparity_range, 2, budget)
    if fine.shape == shape and (not settings.levels or settings.levels[-1].block <= 2):
        return fine
    return plan_sgm(shape, disparity_range, 4, math.inf if settings.cost == "volume" else budget)


def starts_from_network(settings: Settings) -> bool:
    """A user's volume gives the start as well as the cost."""
    return settings.start == "mccnn" and settings.cost != "volume"


def match_for_start(
    device: Device,
    pair: StereoPair,
    cost: Cost,
    settings: Settings,
    network: Network | None,
    report: Report,
) -> Pair[SgmMap] | None:
    """`cost` is the left view's. It is reused if it is the robust one, or a user's volume, which
    may know what the images do not show. A random start needs no map."""
    if settings.start == "random":
        return None
    plan, own = plan_start(pair.shape, pair.disparity_range, settings), None
    if network is not None and starts_from_network(settings):
        images, cap = _reduce(device, pair.images, plan.shape), settings.volume_cap
        volume = network_volume(device, images, plan.disparity_range, network, cap, report)
        own = VolumeCost(Array(volume), int(plan.disparity_range.low), 1, False, cap)
    is_usable = settings.cost in ("robust", "volume") and plan.shape == pair.shape
    maps = sgm(
        device, pair.images, plan, settings.rough_paths, own or (cost if is_usable else None)
    )
    if settings.cost == "volume":
        return maps
    return settle_patterns(device, pair.periods, maps, pair.disparity_range, pair.shape[1])


def sgm(
    device: Device, images: Pair[Image], plan: SgmPlan, num_paths: int, cost: Cost | None = None
) -> Pair[SgmMap]:
    """Both views' maps, checked against each other. `cost` is the left view's, at the plan's size;
    by default it is the robust one."""
    copies, grid = _reduce(device, images, plan.shape), grid_shape(plan.block, *plan.shape)
    cost = cost or robust_cost(device, copies)
    scale = _MAX_COST / cost.maximum
    way = plan.disparity_range, num_paths, scale, _OUT_OF_VIEW / scale, _PENALTIES[plan.block]
    greys = copies.map(lambda image: device.resize_area(image.grey, grid))
    winners = device.sgm(cost, greys, SgmParams(plan.block, *way))

    masks = copies.map(lambda image: resize_mask(device, image.mask, grid))
    down, across = (full / own for full, own in zip(images.left.shape, plan.shape, strict=True))
    layers = plan.disparity_range.low, plan.block, across

    def check(view: int) -> SgmMap:
        both = *winners.seen_from(view), *masks.seen_from(view)
        found = device.run("check_sgm", grid, *both, NEARER[view], *layers, _TRUST)
        return SgmMap(found[0], found[1], (plan.block * across, plan.block * down))

    return VIEWS.map(check)


def fit_targets(
    device: Device, maps: Pair[SgmMap] | None, prior: Pair[Array] | None = None
) -> Pair[Targets] | None:
    """What the optimiser fits planes to. The prior is on the SGM maps' grid."""

    def targets(view: int, sgm_map: SgmMap) -> Targets:
        maps = *sgm_map[:2], prior and prior[view]
        stacked = device.run("fit_targets", sgm_map.disparity.size, *maps, NEARER[view])
        return Targets(stacked, sgm_map.cell, prior is not None)

    return Pair(targets(0, maps.left), targets(1, maps.right)) if maps else None


def restore_period(device: Device, planes: Array, sgm_map: SgmMap | None) -> Array:
    """The planes, with each repeated pattern back in the place that was settled for it. Planes are
    H x W x 3."""
    if sgm_map is None or sgm_map.period is None:
        return planes
    return device.run("restore_period", planes.size, planes, sgm_map.period, sgm_map.disparity)


def _reduce(device: Device, images: Pair[Image], shape: Shape) -> Pair[Image]:
    """The images with reduced grey levels and masks, which are all that SGM reads."""
    return images.map(
        lambda one: one._replace(
            grey=device.resize_area(one.grey, shape), mask=resize_mask(device, one.mask, shape)
        )
    )
