"""Which moves are made, and in which order."""

import hashlib
import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from lestereo_gpu.model.pair import Range
from lestereo_gpu.model.proposals import Proposer, Step
from lestereo_gpu.optimize.grid import cell_pixels
from lestereo_gpu.settings import MAX_RADIUS, Settings

_SMALLEST_PERTURBATION = 0.1  # pixels
_REFERENCE_PIXELS = 500_000


class Rule(IntEnum):
    """How the pixels of a region choose between their plane and the proposal."""

    ASSIGN = 0  # the centre cell takes it unasked
    PER_PIXEL = 1  # by the data term alone
    CUT = 2  # by the whole energy


class Visit(NamedTuple):
    """What happens at each cell of one grid level."""

    cell: int
    rule: int
    key: int  # of its random numbers
    steps: tuple[Step, ...]
    chosen: np.ndarray | None = None  # bool, over the grid: the cells to visit, if not all

    @property
    def region(self) -> int:
        """The side of an expansion region."""
        return self.cell if self.rule == Rule.ASSIGN else 3 * self.cell

    def region_size(self, height: int, width: int) -> tuple[int, int]:
        """The largest width and height of one in an image."""
        return min(self.region, width), min(self.region, height)


class Iteration(NamedTuple):
    kind: str  # "start", "warmup" or "full"
    visits: tuple[Visit, ...]


def cell_steps(settings: Settings, level: int, disparity: float, normal: float) -> tuple[Step, ...]:
    """Algorithm 2: the proposals of one cell, from the perturbation sizes r_d and r_n."""

    def count(per_level: tuple[int, ...]) -> int:
        return per_level[min(level, len(per_level) - 1)]

    steps = [Step(Proposer.PROPAGATION)] * count(settings.propagations)
    steps += [Step(Proposer.ROUGH_FIT)] * settings.rough_fits * (settings.start != "random")
    steps += [Step(Proposer.RANSAC)] * settings.ransac
    for _ in range(count(settings.refinements)):
        if disparity < _SMALLEST_PERTURBATION:
            break
        steps.append(Step(Proposer.RANDOMIZATION, disparity, normal))
        disparity, normal = disparity / 2, normal / 2
    return tuple(steps)


def plan(settings: Settings, view: int, shape: tuple[int, int], span: Range) -> list[Iteration]:
    """All iterations of a view."""
    cells = [cell_pixels(size, *shape) for size in settings.cells]

    def key(*place: object) -> int:
        text = repr((settings.seed, view, *place)).encode()
        return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())

    # A fit needs room to find a slope; random planes are the better for being many.
    first = sorted(cells)[(len(cells) - 1) // 2] if settings.start != "random" else min(cells)
    start = Visit(first, Rule.ASSIGN, key("start"), (Step(Proposer.START),))
    iterations = [Iteration("start", (start,))]
    radii = settings.disparity_radius or (span.high - span.low) / 2, settings.normal_radius
    own = settings.right_iterations if view == 1 else None
    full = settings.iterations if own is None else own
    phases = ("warmup", Rule.PER_PIXEL, settings.warmup), ("full", Rule.CUT, full)
    for kind, rule, count in phases:
        disparity, normal = radii
        for index in range(count):
            visits = [
                Visit(cell, rule, key(kind, index, level), steps)
                for level, cell in enumerate(cells)
                if (steps := cell_steps(settings, level, disparity, normal))
            ]
            iterations.append(Iteration(kind, tuple(visits)))
            disparity, normal = disparity / 2, normal / 2
    return iterations


def sized_for(settings: Settings, height: int, width: int) -> Settings:
    """The settings for this image. Sizes in pixels grow with it where `grow` says so."""
    scale = math.sqrt(height * width / _REFERENCE_PIXELS)
    if not settings.grow or scale <= 1:
        return settings
    # A cut's time grows faster than its area, so no cell outgrows the largest one.
    most = max((size for size in settings.cells if isinstance(size, int)), default=1)
    return settings.replace(
        grow=False,
        cells=[c if isinstance(c, str) else min(round(c * scale), most) for c in settings.cells],
        radius=min(round(settings.radius * math.sqrt(scale)), MAX_RADIUS),
        disparity_radius=settings.disparity_radius
        and min(settings.disparity_radius * scale, width),
    )


def effort(visit: Visit, settings: Settings) -> float:
    """A visit's time per image pixel, roughly in nanoseconds, for the progress bar."""
    filtering = 4 if settings.aggregation == "guided" else 40
    filtered = (visit.region + 4 * settings.radius) ** 2
    cut = visit.region**2 * (visit.rule == Rule.CUT)
    return len(visit.steps) * (filtering * filtered + 40 * cut) / visit.cell**2


def total_effort(settings: Settings, view: int) -> float:
    """For a typical image."""
    iterations = plan(settings, view, (500, 700), Range(0, 64))
    return sum(effort(visit, settings) for iteration in iterations for visit in iteration.visits)
