"""Both views' planes by local expansion moves. The right view only serves to check the left."""

from typing import NamedTuple

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.device.cost import Cost
from lestereo_gpu.expansion.optimize import Solution, optimize
from lestereo_gpu.expansion.problem import Optimizer, Targets, View
from lestereo_gpu.expansion.pyramid import sample_targets
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.sgm import restore_period
from lestereo_gpu.stages.types import SgmMap, StereoPair

_RANGE_PADDING = 1  # a surface at the end of the range would otherwise refuse most planes
_STRICT_MARGIN = 5.0  # pixels around which a plane must stay in a strict range


class RawPlanes(NamedTuple):
    left: Array  # float32, H x W x 3
    right: Array | None  # None without post-processing
    solution: Solution  # the left view's


def pose_views(
    pair: StereoPair, costs: Pair[Cost], targets: Pair[Targets] | None, settings: Settings
) -> Pair[View]:
    disparity_range, margin = pair.disparity_range, _STRICT_MARGIN if settings.strict_range else 0.0
    if not settings.strict_range and disparity_range.layers > 1:
        disparity_range = disparity_range.widened(_RANGE_PADDING)

    def view(side: int) -> View:
        own = targets[side] if targets else None
        ends = disparity_range.seen_from(side)
        return View(side, pair.images[side].colours, costs[side], ends, own, margin)

    return VIEWS.map(view)


def solve_views(
    device: Device,
    optimizer: Optimizer,
    views: Pair[View],
    sgm: Pair[SgmMap] | None,
    settings: Settings,
    journal: Journal,
) -> RawPlanes:
    """Where the optimiser can, the left view's stage solves the right one along with it. With
    `right_iterations` 0, the SGM map stands for the right view."""
    stand_in = views.right.targets if settings.right_iterations == 0 else None
    with journal.stage("left view") as report:
        both = settings.postprocess and not stand_in and optimizer.takes_both(views, settings)
        left, *solved = optimize(views[: 1 + both], settings, device, optimizer, report)
        planes = restore_period(device, left.planes, sgm and sgm.left)
    if not settings.postprocess:
        return RawPlanes(planes, None, left)
    with journal.stage("right view") as report:
        if stand_in:
            shape = left.planes.size
            right = device.run("frontal_planes", shape, sample_targets(device, stand_in, shape))
        else:
            (solution,) = solved or optimize([views.right], settings, device, optimizer, report)
            right = solution.planes
        return RawPlanes(planes, restore_period(device, right, sgm and sgm.right), left)
