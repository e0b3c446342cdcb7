"""Algorithm 2 and the schedule around it: which moves are made, and in which order."""

import hashlib
import math
from enum import IntEnum
from typing import NamedTuple

from lestereo_gpu.core.pair import Range
from lestereo_gpu.expansion.grid import PERIOD, cell_pixels, grid_shape
from lestereo_gpu.settings import MAX_BLOCK, MAX_RADIUS, Level, Settings

_MIN_PERTURBATION = 0.1  # pixels
_REFERENCE_PIXELS = 500_000  # the size of image that the settings describe


class Proposer(IntEnum):
    START = 0
    PROPAGATION = 1
    RANSAC = 2
    RANDOMIZATION = 3
    SGM_FIT = 4
    PRIOR_FIT = 5
    INHERIT = 6  # the plane of the level above, which all blocks of the cell have already


_LETTERS = {
    "p": Proposer.PROPAGATION,
    "f": Proposer.SGM_FIT,
    "r": Proposer.RANSAC,
    "n": Proposer.RANDOMIZATION,
}


class Step(NamedTuple):
    proposer: int
    disparity_radius: float = 0.0  # r_d and r_n of the randomization proposer
    normal_radius: float = 0.0

    @property
    def fits_a_map(self) -> bool:
        """Whether its plane is independent of the labels, and so can be proposed ahead."""
        return self.proposer in (Proposer.SGM_FIT, Proposer.PRIOR_FIT)


class Rule(IntEnum):
    """How the blocks of a region choose between their plane and the proposal."""

    ASSIGN = 0  # the centre cell takes it unasked
    PER_PIXEL = 1  # by the data term alone
    CUT = 2  # by the whole energy


class Visit(NamedTuple):
    """What happens at each cell of one grid. Sizes count the level's blocks."""

    cell: int
    rule: int
    key: int  # of its random numbers
    steps: tuple[Step, ...]

    @property
    def region(self) -> int:
        """The side of an expansion region."""
        return self.cell if self.rule == Rule.ASSIGN else 3 * self.cell

    @property
    def period(self) -> int:
        """The cells from one of a disjoint group to the next."""
        return 1 if self.rule == Rule.ASSIGN else PERIOD

    def region_size(self, height: int, width: int) -> tuple[int, int]:
        """The largest width and height of a region in a level of that shape."""
        return min(self.region, width), min(self.region, height)


class Iteration(NamedTuple):
    kind: str  # "start", "warmup" or "full"
    visits: tuple[Visit, ...]


def cell_steps(proposers: str, disparity_radius: float, normal_radius: float) -> list[Step]:
    """Algorithm 2: the proposals of one cell. Each perturbation is half as large as the last."""
    steps = []
    for proposer in map(_LETTERS.__getitem__, proposers):
        if proposer != Proposer.RANDOMIZATION:
            steps.append(Step(proposer))
        elif disparity_radius >= _MIN_PERTURBATION:
            steps.append(Step(proposer, disparity_radius, normal_radius))
            disparity_radius, normal_radius = disparity_radius / 2, normal_radius / 2
    return steps


def pyramid_levels(settings: Settings, shape: tuple[int, int]) -> tuple[Level, ...]:
    """The levels, coarse to fine. Without `levels`, there is one of pixels, as in the paper."""
    if settings.levels:
        return settings.levels

    def grid(index: int, size: int | str) -> str:
        propagations, refinements = (
            counts[min(index, len(counts) - 1)]
            for counts in (settings.propagations, settings.refinements)
        )
        fits = "f" * settings.rough_fits + "r" * settings.ransac
        return f"{cell_pixels(size, *shape)}:{'p' * propagations}{fits}{'n' * refinements}"

    grids = tuple(grid(*numbered) for numbered in enumerate(settings.cells))
    return (Level(1, 1.0, grids, radius=settings.radius),)


def plan_level(
    settings: Settings,
    shape: tuple[int, int],
    depth: int,
    side: int,
    disparity_range: Range,
    has_prior: bool = False,
) -> list[Iteration]:
    """The iterations of one view at the level with that index. `shape` is the image's."""
    levels = pyramid_levels(settings, shape)
    level, longest = levels[depth], max(grid_shape(levels[depth].block, *shape))
    grids = [(min(int(cell), longest), ps) for cell, ps in (g.split(":") for g in level.grids)]
    if settings.start == "random":  # there is no SGM map to fit planes to
        grids = [(cell, proposers.replace("f", "")) for cell, proposers in grids]

    def key(*place: object) -> int:
        text = repr((settings.seed, side, *place, *[depth] * (depth > 0))).encode()
        return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())

    if depth > 0:  # each block takes over the plane of the level above, and learns its cost
        cell, proposer = levels[depth - 1].block // level.block, Proposer.INHERIT
    else:  # a fit needs room to find a slope, but random planes are the better for being many
        cells = sorted(cell for cell, _ in grids)
        cell, proposer = cells[(len(cells) - 1) // 2 * (settings.start != "random")], Proposer.START
    iterations = [Iteration("start", (Visit(cell, Rule.ASSIGN, key("start"), (Step(proposer),)),))]

    own = settings.right_iterations if side == 1 else None
    warmups, passes = settings.warmup * (depth == 0), settings.iterations if own is None else own
    radius = settings.disparity_radius or (disparity_range.high - disparity_range.low) / 2
    prior = [Step(Proposer.PRIOR_FIT)] * has_prior
    for kind, rule, count in (("warmup", Rule.PER_PIXEL, warmups), ("full", Rule.CUT, passes)):
        for index in range(count):
            radii = radius * 0.5**index, settings.normal_radius * level.block * 0.5**index
            visits = (
                Visit(cell, rule, key(kind, index, number), tuple(steps))
                for number, (cell, proposers) in enumerate(grids)
                if (steps := prior + cell_steps(proposers, *radii))
            )
            iterations.append(Iteration(kind, tuple(visits)))
    return iterations


def add_level(levels: tuple[Level, ...]) -> tuple[Level, ...]:
    """A level on top doubles the reach of a move, with graphs of the same size."""
    if (top := levels[0]).block == MAX_BLOCK:
        return levels
    return Level(2 * top.block, top.smoothness / 2, top.grids, 2 * top.row_step), *levels


def fit_to_size(settings: Settings, height: int, width: int) -> Settings:
    """The settings for an image of that size, where `grow` lets them follow it."""
    scale = math.sqrt(height * width / _REFERENCE_PIXELS)
    if not settings.grow or scale <= 1:
        return settings
    if levels := settings.levels:
        for _ in range(round(math.log2(scale))):
            levels = add_level(levels)
        return settings.replace(grow=False, levels=levels)
    # A cut's time grows faster than its area, so no cell outgrows the largest one.
    largest = max((size for size in settings.cells if isinstance(size, int)), default=1)
    return settings.replace(
        grow=False,
        cells=[c if isinstance(c, str) else min(round(c * scale), largest) for c in settings.cells],
        radius=min(round(settings.radius * math.sqrt(scale)), MAX_RADIUS),
        disparity_radius=settings.disparity_radius
        and min(settings.disparity_radius * scale, width),
    )


def visit_effort(visit: Visit, level: Level, settings: Settings) -> float:
    """Roughly the nanoseconds that one core spends on a visit, for each pixel of the image."""
    filtering = (4 if settings.aggregation == "guided" else 40) if level.radius else 0.4
    pixels = ((visit.region + 4 * level.radius) * level.block) ** 2 / level.row_step
    cut = (800 + 15 * visit.region**2) * (visit.rule == Rule.CUT)
    return len(visit.steps) * (filtering * pixels + cut) / (visit.cell * level.block) ** 2


def view_effort(settings: Settings, side: int) -> float:
    """The effort of all visits of one view, in a typical image."""
    shape = 500, 700
    return sum(
        visit_effort(visit, level, settings)
        for depth, level in enumerate(pyramid_levels(settings, shape))
        for iteration in plan_level(settings, shape, depth, side, Range(0, 64))
        for visit in iteration.visits
    )
