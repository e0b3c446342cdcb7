"""Rough disparities of both views, at a bounded cost. The starting planes are fitted to them."""

import math
from functools import partial

from lestereo_gpu.backends.cpu.rough_match import from_volume
from lestereo_gpu.model.maps import Rough
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import shrunk_shape
from lestereo_gpu.optimize.backend import Backend, NetworkCosts, Search
from lestereo_gpu.runtime.journal import Report, portion
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.patterns import settle_patterns
from lestereo_gpu.stages.problem import Problem

_MOST_PIXELS = 500_000
_COSTS_PER_PIXEL = 100  # of the full image, so that time and memory do not follow the range
_COSTS_ALWAYS_ALLOWED, MOST_COSTS = 12_000_000, 80_000_000
_PENALTIES = {  # by whether the match is light, and whether a network adds its costs
    (True, False): (24, 180, 20, 4),
    (True, True): (30, 300, 20, 4),
    (False, False): (24, 140, 0, 4),
    (False, True): (30, 250, 0, 4),
}


def rough_match(problem: Problem, backend: Backend, report: Report) -> Pair[Rough] | None:
    if problem.settings.start == "random":
        return None
    if problem.volumes:  # it may know what the images do not show
        return from_volume(problem.photos, problem.volumes[0], int(problem.span.low))
    network = None
    if problem.network and starts_from_network(problem.settings):
        network = partial(problem.network.volume, report=portion(report, 0, 0.7))
    search = plan_search(
        problem.photos.left.shape,
        problem.span,
        network=network,
        light=problem.settings.rough_paths == 4,
    )
    rough = backend.rough_match(problem.photos, search)
    if problem.sequel and not problem.sequel.may_have_patterns():
        return rough
    return settle_patterns(problem.photos, rough, problem.span, backend)


def starts_from_network(settings: Settings) -> bool:
    """A user's volume gives the start as well as the cost."""
    return settings.start == "mccnn" and settings.cost != "volume"


def plan_search(
    shape: tuple[int, int],
    span: Range,
    most: int = MOST_COSTS,
    network: NetworkCosts | None = None,
    light: bool = True,
) -> Search:
    """On a copy that is reduced until it has at most `most` costs."""
    full = math.prod(shape)
    budget = most if network else min(max(_COSTS_PER_PIXEL * full, _COSTS_ALWAYS_ALLOWED), most)
    share = min((budget / (full * (span.high - span.low + 1))) ** (2 / 3), 1)
    pixels = min(int(share * full), _MOST_PIXELS)
    width = shrunk_shape(*shape, pixels)[1]
    scale = shape[1] / width
    ends = math.floor(span.low / scale), math.ceil(span.high / scale)
    reduced = Range(*(min(max(end, 1 - width), width - 1) for end in ends))
    return Search(pixels, reduced, light, _PENALTIES[light, network is not None], network)
