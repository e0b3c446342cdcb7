"""Compares the optimiser's kernels, on each of their paths, with the CPU's on made-up problems.

Each check yields how far the GPU is off, as a fraction.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from lestereo_gpu.core.pair import VIEWS, Pair, Range
from lestereo_gpu.device import native
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cost import FeatureCost, VolumeCost
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.expansion.cpu.optimizer import host_costs
from lestereo_gpu.expansion.cpu.pool import ThreadPool
from lestereo_gpu.expansion.cpu.workspace import make_unary
from lestereo_gpu.expansion.cuda import probes, tiling
from lestereo_gpu.expansion.grid import disjoint_groups
from lestereo_gpu.expansion.optimize import Solution, optimize
from lestereo_gpu.expansion.problem import Problem, Targets, View
from lestereo_gpu.expansion.pyramid import Pyramid
from lestereo_gpu.expansion.reference.energy import energy
from lestereo_gpu.expansion.reference.proposals import Random, propose
from lestereo_gpu.expansion.schedule import Proposer, Rule, Step, Visit
from lestereo_gpu.matching.backend import Backend, cpu_backend, gpu_backend
from lestereo_gpu.settings import Level, Settings

_HERE = Settings(workers=1, pool="threads")
_RUNS = (
    _HERE.replace(levels=[Level(4, 1, ("3:pfr",), 2), Level(2, 1, ("13:fr", "5:pf"))]),
    _HERE.replace(cells=(17, 6), radius=1, refinements=(1,), warmup=1, neighbors=8),
)


def check_costs(gpu: CudaDevice) -> Iterator[float]:
    """The radii take the usual shared memory, the most there is, and global memory."""
    features = _views(130, 45).left
    layers = np.random.default_rng(0).random((9, 130, 45), np.float32)
    volume = features._replace(cost=VolumeCost(Array(layers), -2, 1, True, 0.7))
    for view, level, aggregation in (
        (features, Level(2, 1, ()), "guided"),
        (features, Level(8, 1, (), row_step=2), "guided"),
        (volume, Level(4, 1, ()), "guided"),
        (features, Level(1, 1, (), radius=4), "guided"),
        (volume, Level(1, 1, (), radius=10), "guided"),
        (features, Level(1, 1, (), radius=22), "guided"),
        (features, Level(1, 1, (), radius=4), "bilateral"),
        (volume, Level(1, 1, (), radius=11), "bilateral"),
    ):
        settings = Settings(aggregation=aggregation)
        problem = _pose(view, level, settings)
        height, width = problem.shape
        moves: list[probes.Move] = [((0, 0, 3.1), (0, 0, 5, 15))]
        moves.append(((-0.1, 0.02, 4), (1, 3, width, height)))
        costs = host_costs(CpuDevice(), problem, settings, ThreadPool(0))
        unary = make_unary(costs, level, settings)
        expected = np.concatenate([unary.costs(*move) for move in moves], axis=None)
        found = np.concatenate(probes.device_costs(gpu, problem, settings, moves), axis=None)
        yield abs(found - expected).max() / expected.max()


def check_proposals(gpu: CudaDevice) -> Iterator[float]:
    """For each proposer, the fraction of cells where it differs."""
    problem, size = _pose(_views(70, 91).left, Level(1, 1, ()), _HERE), 7
    planes = np.zeros((*problem.shape, 3), np.float32)
    planes[..., 0], planes[..., 2] = 0.01, np.random.default_rng(0).normal(2, 0.1, problem.shape)
    problem = problem._replace(planes=Array(planes))
    visit = Visit(size, Rule.ASSIGN, 2**63 + 5, tuple(Step(kind, 1, 0.2) for kind in Proposer))
    corners = disjoint_groups(size, *problem.shape)[0]
    for turn, found in enumerate(probes.device_proposals(gpu, problem, visit, corners)):
        cells = [(np.s_[y : y + size, x : x + size], x, y) for x, y in corners.tolist()]
        expected = [
            propose(problem, planes, cell, visit.steps[turn], Random(visit.key, x, y, turn))
            for cell, x, y in cells
        ]
        yield 1 - np.isclose(found, np.array(expected), atol=0.01).all(axis=1).mean()


def check_cuts(gpu: CudaDevice) -> Iterator[float]:
    """Graphs of whole numbers must have equal cuts, in each kind of memory and in many launches."""
    random = np.random.default_rng(0)
    for neighbours in (4, 8):
        for side, room in ((15, gpu.stream.shared_bytes), (60, gpu.stream.shared_bytes), (60, 0)):
            graphs = random.integers(0, 3, (2, 1 + neighbours, side, side)).astype(np.float32)
            graphs[:, 0] = random.integers(-5, 6, (2, side, side))
            how = tiling.plan_cut(tiling.Size(side, side), neighbours, room)
            if not room:
                how = how._replace(limits=(1, 200, 400, *how.limits))
            sides = probes.device_sides(gpu, list(graphs), how)
            for graph, found in zip(graphs, sides, strict=True):
                yield np.mean(found != (native.kernels().solve_graph(graph) > 0))


def check_energies(number: int, cuts: str) -> Iterator[float]:
    """Short runs end near the CPU's energy, and tell the energy of their planes."""
    views = _views(20, 56)[: 2 if cuts == "device" else 1]
    for settings in _RUNS:
        found = _solve(views, settings, gpu_backend(number, cuts, settings))
        for view, (planes, trace) in zip(views, found, strict=True):
            (expected,) = _solve((view,), settings, cpu_backend(settings))
            yield abs(trace[-1]["energy"] / expected.trace[-1]["energy"] - 1)
            if not settings.levels:
                problem = _pose(view, Level(1, 1, (), radius=settings.radius), settings)
                yield abs(trace[-1]["energy"] / energy(problem, settings, planes.numpy()) - 1)


def _views(height: int, width: int) -> Pair[View]:
    """Both views of two level surfaces in noise, with targets that have holes and errors."""
    random, device = np.random.default_rng(0), CpuDevice()
    left = random.uniform(100, 130, (height, width, 3))
    shifts = np.where(np.arange(height) < height // 2, 3, 1)
    right = [np.roll(row, -shift, axis=0) for row, shift in zip(left, shifts, strict=True)]
    colours = Pair(left, random.normal(right, 2)).map(lambda one: Array(one.astype(np.float32)))
    features = colours.map(
        lambda one: device.run("colour_features", one.size, one, one.data.mean(axis=2), 128)
    )
    errors = random.choice([0, 0, 0, 0, 2.5, np.nan], (height, width, 3))
    maps = (shifts[:, None, None] + errors).astype(np.float32)

    def view(side: int) -> View:
        cost = FeatureCost(*features.seen_from(side), (0.1 / 128, 0.9 / 128), (1280, 256))
        targets = Targets(Array(-maps if side else maps), (1, 1), has_prior=True)
        return View(side, colours[side], cost, Range(-2, 6).seen_from(side), targets)

    return VIEWS.map(view)


def _pose(view: View, level: Level, settings: Settings) -> Problem:
    return Pyramid(CpuDevice(), view, level.block).pose(level, settings)


def _solve(views: tuple[View, ...], settings: Settings, backend: Backend) -> list[Solution]:
    with contextlib.closing(backend):
        backend.setup()
        found = optimize(views, settings, backend.device, backend.optimizer)
        return [Solution(Array(one.planes.numpy()), one.trace) for one in found]
