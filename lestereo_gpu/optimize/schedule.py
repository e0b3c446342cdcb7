"""Which moves are made, and in which order."""

import hashlib
import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from lestereo_gpu.optimize.grid import cell_pixels
from lestereo_gpu.runtime.limits import MAX_RADIUS
from lestereo_gpu.settings import Settings

_SMALLEST_PERTURBATION = 0.1  # pixels
_REFERENCE_PIXELS = 500_000


class Proposer(IntEnum):
    START = 0
    PROPAGATION = 1
    RANSAC = 2
    RANDOMIZATION = 3
    HINT = 4


class Rule(IntEnum):
    """How the pixels of a region choose between their plane and the proposal."""

    ASSIGN = 0  # the centre cell takes it unasked
    PER_PIXEL = 1  # by the data term alone
    CUT = 2  # by the whole energy


class Step(NamedTuple):
    proposer: int
    disparity_radius: float = 0.0
    normal_radius: float = 0.0


class Visit(NamedTuple):
    """What happens at each cell of one grid level."""

    cell: int
    rule: int
    key: int  # of its random numbers
    steps: tuple[Step, ...]

    @property
    def region(self) -> int:
        """The side of an expansion region."""
        return self.cell if self.rule == Rule.ASSIGN else 3 * self.cell


@dataclass(frozen=True)
class Iteration:
    kind: str  # "start", "warmup" or "full"
    visits: tuple[Visit, ...]


def cell_steps(settings: Settings, level: int, disparity: float, normal: float) -> tuple[Step, ...]:
    """Algorithm 2: the proposals of one cell, from the perturbation sizes r_d and r_n."""

    def count(per_level: tuple[int, ...]) -> int:
        return per_level[min(level, len(per_level) - 1)]

    steps = [Step(Proposer.PROPAGATION)] * count(settings.propagations)
    steps += [Step(Proposer.HINT)] * settings.rough_fits * (settings.start != "random")
    steps += [Step(Proposer.RANSAC)] * settings.ransac
    for _ in range(count(settings.refinements)):
        if disparity < _SMALLEST_PERTURBATION:
            break
        steps.append(Step(Proposer.RANDOMIZATION, disparity, normal))
        disparity, normal = disparity / 2, normal / 2
    return tuple(steps)


def plan(settings: Settings, view: int, height: int, width: int, span: float) -> list[Iteration]:
    """All iterations of a view whose disparities cover `span` pixels."""
    cells = [cell_pixels(size, height, width) for size in settings.cells]

    def key(*place: object) -> int:
        text = repr((settings.seed, view, *place)).encode()
        return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())

    # A fit needs room to find a slope; random planes are the better for being many.
    first = sorted(cells)[(len(cells) - 1) // 2] if settings.start != "random" else min(cells)
    iterations = [
        Iteration("start", (Visit(first, Rule.ASSIGN, key("start"), (Step(Proposer.START),)),))
    ]
    phases = ("warmup", Rule.PER_PIXEL, settings.warmup), ("full", Rule.CUT, settings.iterations)
    for kind, rule, count in phases:
        disparity, normal = settings.disparity_radius or span / 2, settings.normal_radius
        for index in range(count):
            levels = [
                Visit(
                    cell,
                    rule,
                    key(kind, index, level),
                    cell_steps(settings, level, disparity, normal),
                )
                for level, cell in enumerate(cells)
            ]
            iterations.append(Iteration(kind, tuple(visit for visit in levels if visit.steps)))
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


def for_right_view(settings: Settings) -> Settings:
    """The right view only checks the left one, so a preset may spend less on it."""
    if settings.right_iterations is None:
        return settings
    return settings.replace(iterations=settings.right_iterations)


def effort(visit: Visit, settings: Settings) -> float:
    """A visit's time per image pixel, roughly in nanoseconds, for the progress bar."""
    filtering = 4 if settings.aggregation == "guided" else 40
    filtered, cut = (
        (visit.region + 4 * settings.radius) ** 2,
        visit.region**2 * (visit.rule == Rule.CUT),
    )
    return len(visit.steps) * (filtering * filtered + 40 * cut) / visit.cell**2


def total_effort(settings: Settings) -> float:
    """For a typical image."""
    iterations = plan(settings, 0, 500, 700, 64)
    return sum(effort(visit, settings) for iteration in iterations for visit in iteration.visits)
