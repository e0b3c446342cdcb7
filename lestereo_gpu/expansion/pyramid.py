"""Poses one view's problem at each level of the pyramid. See kernels/stages/pyramid.cu."""

import numpy as np

from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.expansion.grid import grid_shape
from lestereo_gpu.expansion.problem import Problem, Targets, View
from lestereo_gpu.settings import Level, Settings


class Pyramid:
    """A view on its way from the coarsest level to single pixels."""

    def __init__(self, device: Device, view: View, largest_block: int) -> None:
        self._device, self._view = device, view
        self._colours = {1: view.colours}  # the mean colours of the blocks of each size
        for block in (2**power for power in range(1, largest_block.bit_length())):
            shape = grid_shape(block, *view.colours.size)
            self._colours[block] = device.run("halve_blocks", shape, self._colours[block // 2])
        self._solved: tuple[Array, int] | None = None  # the latest planes, and their block size

    def pose(self, level: Level, settings: Settings) -> Problem:
        device, view, colours = self._device, self._view, self._colours[level.block]
        weights = device.empty((*colours.size, settings.neighbors // 2), np.float32)
        # Larger blocks straddle more edges, so a change of colour says less about their surfaces.
        floor = min(settings.smoothness_floor * level.block, 1)
        contrast = settings.smoothness * level.smoothness, settings.gamma, floor
        device.run("pair_weights", colours.size, colours, settings.neighbors, *contrast, weights)
        targets = view.targets and sample_targets(device, view.targets, colours.size, level.block)
        maps = colours, weights, targets, self._solved and self.planes(level.block)
        return Problem(level, view.cost, *maps, view.disparity_range, view.margin / level.block)

    def record(self, level: Level, planes: Array) -> None:
        """Keeps the level's solved planes, h x w x 3."""
        self._solved = planes, level.block

    def planes(self, block: int = 1) -> Array:
        """The latest level's planes, for blocks of that size."""
        assert self._solved is not None
        planes, shift = self._solved[0], (self._solved[1] // block).bit_length() - 1
        if not shift:
            return self._device.resident(planes)
        return self._device.run("inherit_planes", self._colours[block].size, planes, shift)


def sample_targets(
    device: Device, targets: Targets, shape: tuple[int, int], block: int = 1
) -> Array:
    """The targets at the centres of blocks of that size, of which there are `shape`."""
    ratio, tolerance = [block / side for side in targets.cell], max(targets.cell[0] / 2, 1)
    return device.run("sample_targets", shape, targets.maps, ratio, tolerance)


def make_guide(device: Device, problem: Problem, settings: Settings) -> tuple[Array, Array | None]:
    """For a level with a filter: the centred colours (h x w x 3), and for the guided filter each
    window's statistics (h x w x 10)."""
    shape, radius = problem.shape, problem.level.radius
    guide = device.run("centre_guide", shape, problem.colours)
    if settings.aggregation != "guided":
        return guide, None
    rows = device.run("row_spreads", shape, guide, radius)
    return guide, device.run("guide_statistics", shape, rows, radius, settings.epsilon)
