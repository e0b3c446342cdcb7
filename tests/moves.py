"""One view in a test's hands: optimised whole, or a proposal and a move at a time."""

import contextlib

import numpy as np
from scenes import CPU, random_view

from lestereo_gpu.device import native
from lestereo_gpu.expansion.cpu.optimizer import CellOrder, HostLabeling, host_costs
from lestereo_gpu.expansion.cpu.pool import ThreadPool
from lestereo_gpu.expansion.cpu.workspace import Worker, make_unary
from lestereo_gpu.expansion.grid import STEPS, grid_shape, neighbour_slices
from lestereo_gpu.expansion.optimize import optimize
from lestereo_gpu.expansion.schedule import Rule, Step, Visit
from lestereo_gpu.matching.backend import cpu_backend
from lestereo_gpu.settings import Settings

# The paper's method on tiny grids, for one thread.
SETTINGS = Settings.preset(
    "le-gf", cells=(1, 2, 5), iterations=1, refinements=(2,), radius=1, pool="threads", workers=1
)


def strict_view(height, width):
    """With the margin that the paper's presets have."""
    return random_view(height, width)._replace(margin=5)


def solve(view, settings, backend=None, report=lambda fraction: None):
    with contextlib.closing(backend or cpu_backend(settings)) as backend:
        backend.setup()
        return optimize([view], settings, backend.device, backend.optimizer, report)[0]


def cpu_unary(problem, settings=None):
    settings = settings or Settings()
    return make_unary(host_costs(CPU, problem, settings, ThreadPool(0)), problem.level, settings)


def order_of(corners, cell, height, width, runs=0, run_length=1):
    """Any cells of a grid, in any order."""
    places = np.zeros(grid_shape(cell, height, width), np.int32)
    places[corners[:, 1] // cell, corners[:, 0] // cell] = np.arange(1, len(corners) + 1)
    return CellOrder(corners, places.ravel(), runs, run_length)


class Bench:
    """One problem, with a move at a time in the test's hands."""

    def __init__(self, problem, settings):
        self.space = HostLabeling(problem, settings, ThreadPool(1)).space
        self.labels = native.interior(self.space.labels, problem.shape[1])
        self.expansion = Worker(self.space)._expansion
        self.asked = np.zeros((1, 8), np.int32)

    def advance(self, visit, corner, asked, costs=()):
        padded = np.zeros(9 * visit.cell**2 + 16, np.float32)
        padded[: np.size(costs)] = np.ravel(costs)
        self.expansion.advance_cells(
            native.kernels().Visit(*visit[:4]), self.space.stop, np.zeros(1, np.int32),
            np.int32([corner]), np.int32([[0, asked, 0, 0, 0]]), self.asked, padded,
            1, 1, 9 * visit.cell**2,
        )  # fmt: skip

    def propose(self, cell, corner, step, key=0, rule=Rule.CUT):
        """NaN where there is no move."""
        self.advance(Visit(cell, rule, key, (step,)), corner, 0)
        plane = self.asked.view(np.float32)[0, 4:7]
        return plane.copy() if self.asked[0, 2] else np.full_like(plane, np.nan)

    def move(self, corner, plane, costs, cell=1):
        self.asked[0, :4] = 0, 0, 1, 1  # any region that is not empty
        self.asked.view(np.float32)[0, 4:7] = plane
        self.advance(Visit(cell, Rule.CUT, 0, (Step(0),)), corner, 1, costs)


def cut_cost(graph, side):
    cost = -graph[0][side].sum(dtype=float)
    for step, capacities in zip(STEPS, graph[1:], strict=False):
        here, there = neighbour_slices(*step, *side.shape)
        cost += capacities[here][side[here] & ~side[there]].sum(dtype=float)
    return cost
