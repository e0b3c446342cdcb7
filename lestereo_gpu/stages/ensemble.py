"""An ensemble: the pair is matched twice more, in other ways, and each pixel takes a vote.

Where the images say little, each run settles on a wrong surface of its own. The median drops it.
"""

from lestereo_gpu.core.journal import Journal, Report, portion
from lestereo_gpu.core.limits import MAX_SIDE
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.device.cost import Cost
from lestereo_gpu.expansion.problem import Optimizer
from lestereo_gpu.expansion.schedule import add_level
from lestereo_gpu.settings import MAX_RADIUS, Settings
from lestereo_gpu.stages.costs import matching_costs
from lestereo_gpu.stages.expansion_moves import pose_views, solve_views
from lestereo_gpu.stages.postprocess import postprocess
from lestereo_gpu.stages.scale import enlarge_values, resize_pair
from lestereo_gpu.stages.sgm import fit_targets, match_for_start
from lestereo_gpu.stages.types import DisparityMap, StereoPair

_MAX_PIXELS_TO_ENLARGE = 1_000_000  # larger photos have little detail left at the pixel


def enlargement(height: int, width: int) -> int:
    """How many times larger the second match is."""
    is_small = height * width <= _MAX_PIXELS_TO_ENLARGE and 2 * max(height, width) <= MAX_SIDE
    return 2 if is_small else 1


def match_ensemble(
    device: Device,
    optimizer: Optimizer,
    pair: StereoPair,
    costs: Pair[Cost],
    prior: Pair[Array] | None,
    first: DisparityMap,
    settings: Settings,
    report: Report,
) -> DisparityMap:
    """A user's volume stays the cost, at its own size. Any other gives way to the robust cost.
    `prior` is each view's fitted prior, h x w, which guides all three matches."""
    shape, is_volume = pair.shape, settings.cost == "volume"
    factor = 1 if is_volume else enlargement(*shape)
    turn = factor**2 / (factor**2 + 1)

    def match_again(own: StereoPair, way: Settings, report: Report) -> Array:
        is_same = is_volume or (own is pair and settings.cost == "robust")
        both = costs if is_same else matching_costs(device, own, way)
        maps = match_for_start(device, own, both.left, way, None, report)
        assert maps is not None
        grid, scale = maps.left.disparity.size, own.shape[1] / shape[1]
        guess = prior and prior.map(lambda one: enlarge_values(device, one, grid, scale))
        views = pose_views(own, both, fit_targets(device, maps, guess), way)
        journal = Journal(lambda _, done: report(done), {"left view": 1, "right view": 1})
        raw = solve_views(device, optimizer, views, maps, way, journal)
        return postprocess(device, own, raw.left, raw.right, way).planes

    larger, other_grids = _other_ways(settings, factor)
    enlarged = resize_pair(device, pair, (factor * shape[0], factor * shape[1]))
    second = device.run(
        "resize_planes", shape, match_again(enlarged, larger, portion(report, 0, turn))
    )
    third = match_again(pair, other_grids, portion(report, turn, 1))

    opinions = first.planes, second, third, first.lr_error, first.valid, settings.consistency
    planes, weights, agreed, lr_error, valid = device.run("vote", shape, *opinions)
    window = settings.median_radius, settings.gamma
    planes = device.weighted_median(planes, pair.images.left.colours, agreed, *window, weights)
    disparity = device.run("clip_planes", shape, None, 0, *pair.disparity_range, planes, valid)
    return DisparityMap(planes, disparity, valid, lr_error)


def _other_ways(settings: Settings, factor: int) -> tuple[Settings, Settings]:
    """The settings of the enlarged match, and of the one on other grids."""
    cost = "volume" if settings.cost == "volume" else "robust"
    plain = settings.replace(cost=cost, start="coarse")
    larger, other = (plain.replace(seed=settings.seed ^ k << 62) for k in (1, 2))
    if levels := settings.levels:
        larger = larger.replace(levels=add_level(levels)) if factor > 1 else larger
        return larger, other.replace(rough_paths=8)

    def cells(scale: float) -> list[int | str]:
        return [c if isinstance(c, str) else max(round(c * scale), 1) for c in settings.cells]

    return (
        larger.replace(cells=cells(factor), radius=min(settings.radius * factor, MAX_RADIUS)),
        other.replace(cells=[*cells(1.5), cells(0.7)[-1]]),
    )
