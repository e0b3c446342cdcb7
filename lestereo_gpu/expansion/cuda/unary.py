"""One view's matching cost on the GPU, and the launch that computes a batch's unary costs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cost import Cost, VolumeCost
from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.device.launcher import Launch
from lestereo_gpu.device.structs import record
from lestereo_gpu.expansion.cuda.tiling import Tiling, unary_kernel
from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.expansion.pyramid import make_guide
from lestereo_gpu.settings import Level, Settings


def guide_bytes(level: Level, settings: Settings, shape: tuple[int, int], views: int) -> int:
    """The memory of the filters' guides, and of making one view's at a time."""
    is_guided = settings.aggregation == "guided"
    words = views * (2 + 8 * is_guided) + 3 + 19 * is_guided
    return 4 * math.prod(shape) * words * (level.radius > 0)


def pack_blocks(problem: Problem) -> np.ndarray:
    """The struct `Blocks` of kernels/common/blocks.h."""
    return record("Blocks", *problem.cost.size[::-1], problem.level.block, problem.level.row_step)


def upload_bytes(device: CudaDevice, costs: Sequence[Cost]) -> int:
    """The size of the costs' arrays that are not on the GPU yet. Two views may share them."""
    arrays = {part for cost in costs for part in cost if isinstance(part, Array)}
    return sum(one.data.nbytes for one in arrays if not device.holds(one))


def check_room(device: CudaDevice, costs: Sequence[Cost], needed: int) -> None:
    """Raises unless that many bytes are free beside the costs."""
    needed += upload_bytes(device, costs)
    volume = "the cost volume and " * isinstance(costs[0], VolumeCost)
    device.check_room(needed, f"{volume}the images need")


class DeviceUnary:
    """One view's unary costs on the GPU. Uploads and kernels go on the device's stream."""

    def __init__(self, device: CudaDevice, problem: Problem, settings: Settings) -> None:
        self._device, self._cost, self._blocks = device, problem.cost, pack_blocks(problem)
        self._kernel = unary_kernel(problem.level, settings)
        for part in problem.cost:
            if isinstance(part, Array):
                device.resident(part)
        self._guide = self._make_guide(problem, settings) if problem.level.radius else None

    def bind(self, moves: Any, costs: Any, pitch: int, tiling: Tiling, spill: Any) -> Launch:
        """A launch that writes each of N x 8 `moves` at its multiple of `pitch` in `costs`."""
        count, room = len(moves), 0 if spill is None else spill.size
        if costs.size < count * pitch or room < count * tiling.scratch_words:
            raise ValueError("the batch's buffers are too small")
        blocks, tile = self._blocks, record("Size", *tiling.tile)
        last: dict[str, list[Any]] = {
            "pooled_costs": [tile],
            "guided_filter": [tile, spill if tiling.scratch_words else None],
            "bilateral_filter": [],
        }
        arguments = self._cost, self._guide or blocks, moves, costs, pitch, *last[self._kernel]
        return self._device.bind(self._kernel, tiling.shape, *arguments)

    def _make_guide(self, problem: Problem, settings: Settings) -> dict[str, Any]:
        """The fields of `Guide` in kernels/device/unary.cuh."""
        device, shape, packed = self._device, problem.shape, None
        guide, statistics = make_guide(device, problem, settings)
        if statistics is not None:
            packed = device.empty((2, *shape, 4), np.float32)
            device.run("pack_statistics", shape, statistics, *packed.data)
        arrays = {"colours": device.run("pack_guide", shape, guide), "statistics": packed}
        sizes = {"height": shape[0], "width": shape[1], "radius": problem.level.radius}
        return arrays | sizes | {"falloff": 255 / settings.gamma}
