"""The memory and the time that the stages will take."""

import math

from lestereo_gpu.model.pair import Range
from lestereo_gpu.optimize.backend import Search
from lestereo_gpu.optimize.schedule import total_effort
from lestereo_gpu.runtime.machine import check_memory, worker_count
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.rough_match import MOST_COSTS, plan_search, starts_from_network
from lestereo_gpu.stages.second_opinions import enlargement


def check_room(shape: tuple[int, int], span: Range, settings: Settings) -> None:
    """For the stages that need more memory than a plain match, which was checked on reading."""
    pixels = math.prod(shape)
    if "mccnn" in settings.cost:
        check_memory(pixels, 4 * pixels * span.layers)
    if starts_from_network(settings):
        check_memory(pixels, 8 * min(pixels * span.layers, MOST_COSTS))
    if settings.second_opinions and settings.postprocess:
        check_memory(pixels * enlargement(*shape) ** 2)


def largest_search(shape: tuple[int, int], settings: Settings) -> Search:
    """That the rough match may come to, before the images are looked at."""
    high = shape[1] - 1 if settings.max_disparity is None else settings.max_disparity
    span = Range(min(settings.min_disparity or 0, high), high)
    return plan_search(shape, span, light=settings.rough_paths == 4)


def stage_efforts(settings: Settings) -> dict[str, float]:
    """About how long each stage takes, in the unit of `total_effort`."""
    left, both = total_effort(settings, 0), settings.postprocess
    return {
        "survey": 200,
        "rough match": {"random": 0, "coarse": 1200, "mccnn": 12_000}[settings.start],
        "costs": 200 + {"mccnn-accurate": 600_000, "mccnn-fast": 10_000}.get(settings.cost, 0),
        "left view": left,
        "right view": total_effort(settings, 1) * both,
        "post-processing": 600,
        "second opinions": 10 * left * (settings.second_opinions and both),
    }


def optimizing_seconds(settings: Settings, shape: tuple[int, int]) -> float:
    """Roughly what the CPU's workers would spend on the stages that a GPU can take over."""
    efforts = stage_efforts(settings)
    a_pixel = sum(efforts[stage] for stage in ("left view", "right view", "second opinions"))
    return 1e-9 * a_pixel * math.prod(shape) * settings.scale**2 / worker_count(settings)
