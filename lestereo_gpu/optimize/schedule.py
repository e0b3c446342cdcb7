"""Which moves are made, and in which order."""

import hashlib
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.grid import cell_pixels
from lestereo_gpu.settings import Settings

_SMALLEST_PERTURBATION = 0.1  # pixels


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
    steps += [Step(Proposer.RANSAC)] * settings.ransac
    for _ in range(count(settings.refinements)):
        if disparity < _SMALLEST_PERTURBATION:
            break
        steps.append(Step(Proposer.RANDOMIZATION, disparity, normal))
        disparity, normal = disparity / 2, normal / 2
    return tuple(steps)


def plan(view: View, settings: Settings) -> list[Iteration]:
    cells = [cell_pixels(size, view.height, view.width) for size in settings.cells]

    def key(*place: object) -> int:
        text = repr((settings.seed, view.index, *place)).encode()
        return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())

    start = Visit(min(cells), Rule.ASSIGN, key("start"), (Step(Proposer.START),))
    iterations = [Iteration("start", (start,))]
    half_range = (view.high - view.low) / 2
    disparity = settings.perturbation or half_range
    normal = min(disparity / 8, 1.0) if settings.perturbation else 1.0
    phases = ("warmup", Rule.PER_PIXEL, settings.warmup), ("full", Rule.CUT, settings.iterations)
    for kind, rule, count in phases:
        for index in range(count):
            size = 0.5**index
            visits = []
            for level, cell in enumerate(cells):
                steps = cell_steps(settings, level, disparity * size, normal * size)
                if steps:
                    visits.append(Visit(cell, rule, key(kind, index, level), steps))
            iterations.append(Iteration(kind, tuple(visits)))
    return iterations


def effort(visit: Visit, radius: int) -> float:
    """A visit's time per image pixel, in arbitrary units, for the progress bar."""
    filtered, cut = (visit.region + 4 * radius) ** 2, visit.region**2
    return len(visit.steps) * (filtered + (8 * cut if visit.rule == Rule.CUT else 0)) / visit.cell**2
