"""The memory and the time that the stages will take."""

import math

from lestereo_gpu.core.machine import check_memory, worker_count
from lestereo_gpu.core.pair import Range
from lestereo_gpu.expansion.schedule import view_effort
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.ensemble import enlargement
from lestereo_gpu.stages.scale import matched_shape
from lestereo_gpu.stages.sgm import MAX_NETWORK_COSTS, plan_start, starts_from_network

# Bytes a pixel on a GPU: of a match with its Result, and of what lies beside SGM's volumes.
_MATCH_BYTES, _IMAGE_BYTES = 280, 110
_SERIAL_FRACTION = 0.1  # of the CPU's work, which more workers do not shorten
_GPU_NANOSECONDS = 70  # for each pixel, the host's part included


def check_host_memory(shape: tuple[int, int], disparity_range: Range, settings: Settings) -> None:
    """Refuses stages that need more memory than a plain match, which reading has checked."""
    pixels = math.prod(shape)
    if "mccnn" in settings.cost:
        check_memory(pixels, 4 * pixels * disparity_range.layers)
    if starts_from_network(settings):
        check_memory(pixels, 8 * min(pixels * disparity_range.layers, MAX_NETWORK_COSTS))
    if settings.second_opinions and settings.postprocess:
        check_memory(pixels * enlargement(*shape) ** 2)


def estimate_gpu_memory(shape: tuple[int, int], settings: Settings) -> int:
    """An upper bound on the bytes of a plain match, from the image size and the settings alone."""
    high = shape[1] - 1 if settings.max_disparity is None else settings.max_disparity
    disparity_range = Range(min(settings.min_disparity or 0, high), high)
    costs = plan_start(matched_shape(shape, settings), disparity_range, settings).costs
    costs *= settings.start != "random"
    pixels, volumes = math.prod(shape), 2 * (1 + settings.rough_paths) * costs
    a_pixel = min(_IMAGE_BYTES + _MATCH_BYTES * settings.scale**2, _MATCH_BYTES)
    return max(int(a_pixel * pixels), _IMAGE_BYTES * pixels + volumes)


def stage_efforts(settings: Settings) -> dict[str, float]:
    """Roughly the nanoseconds that one core spends on each stage, for each pixel."""
    left, both = view_effort(settings, 0), settings.postprocess
    return {
        "survey": 100,
        "costs": 20 + {"mccnn-accurate": 600_000, "mccnn-fast": 10_000}.get(settings.cost, 0),
        "rough match": {"random": 0, "coarse": 100, "mccnn": 6000}[settings.start],
        "left view": left,
        "right view": view_effort(settings, 1) * both,
        "post-processing": 100,
        "second opinions": 12 * left * (settings.second_opinions and both),
    }


def estimate_cpu_seconds(settings: Settings, shape: tuple[int, int]) -> float:
    """Roughly how much longer a match takes on the CPU than on a GPU that has started."""
    a_pixel = sum(stage_efforts(settings).values())
    a_pixel *= _SERIAL_FRACTION + (1 - _SERIAL_FRACTION) / worker_count(settings)
    return 1e-9 * max(a_pixel - _GPU_NANOSECONDS, 0) * math.prod(shape) * settings.scale**2
