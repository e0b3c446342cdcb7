"""Compares the optimiser's kernels, on each of their paths, with the CPU's on made-up problems.

Each check yields how far the GPU is off, as a fraction.
"""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from lestereo_gpu.core.pair import NEARER, VIEWS, Pair, Range
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cost import FeatureCost, VolumeCost
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.expansion.cpu.optimizer import host_costs
from lestereo_gpu.expansion.cpu.pool import ThreadPool
from lestereo_gpu.expansion.cpu.workspace import make_unary
from lestereo_gpu.expansion.cuda.device_cuts import DeviceOptimizer
from lestereo_gpu.expansion.cuda.moves import MOVE_WORDS
from lestereo_gpu.expansion.cuda.streams import CudaCosts
from lestereo_gpu.expansion.optimize import optimize
from lestereo_gpu.expansion.problem import Optimizer, Problem, Targets, View
from lestereo_gpu.expansion.pyramid import Pyramid
from lestereo_gpu.expansion.schedule import Proposer, Rule, Step, Visit
from lestereo_gpu.matching.backend import cpu_backend, gpu_backend
from lestereo_gpu.matching.selftest.stages import difference
from lestereo_gpu.settings import Level, Settings

Move = tuple[tuple[float, float, float], tuple[int, int, int, int]]  # a plane and its region

_ONE_THREAD = Settings(workers=1, pool="threads")
_PATCH = 3  # pixels a side that start with one plane


def check_costs(gpu: CudaDevice) -> Iterator[float]:
    """The radii take the usual shared memory, the most there is, and global memory."""
    features = _views(130, 45).left
    layers = np.random.default_rng(0).random((9, 130, 45), np.float32)
    volume = features._replace(cost=VolumeCost(Array(layers), -2, 1, True, 0.7))
    for view, level, aggregation in (
        (features, Level(2, 1, ()), "guided"),
        (features, Level(8, 1, (), row_step=2), "guided"),
        (features, Level(16, 1, (), row_step=4), "guided"),
        (volume, Level(4, 1, ()), "guided"),
        (features, Level(1, 1, (), radius=4), "guided"),
        (volume, Level(1, 1, (), radius=10), "guided"),
        (features, Level(1, 1, (), radius=22), "guided"),
        (features, Level(1, 1, (), radius=4), "bilateral"),
        (volume, Level(1, 1, (), radius=11), "bilateral"),
    ):
        settings = Settings(aggregation=aggregation)
        problem = Pyramid(CpuDevice(), view, level.block).pose(level, settings)
        height, width = problem.shape
        corner = 0, 0, min(width, 5), min(height, 15)
        moves: list[Move] = [((0, 0, 3.1), corner), ((-0.1, 0.02, 4), (1, 3, width, height))]
        costs = host_costs(CpuDevice(), problem, settings, ThreadPool(0))
        unary = make_unary(costs, level, settings)
        expected = np.concatenate([unary.costs(*move) for move in moves], axis=None)
        found = np.concatenate(device_costs(gpu, problem, settings, moves), axis=None)
        yield abs(found - expected).max() / expected.max()


def check_proposals(gpu: CudaDevice) -> Iterator[float]:
    """For each proposer, the fraction of cells where it differs."""
    random = np.random.default_rng(0)
    problem = _pose(_views(70, 70).left, Level(1, 1, ()), _ONE_THREAD)
    assert problem.planes is not None
    noise = np.float32(random.normal(0, [0, 0, 0.1], problem.planes.shape))  # it avoids ties
    problem = problem._replace(planes=Array(problem.planes.data + noise))
    for proposer in set(Proposer) - {Proposer.INHERIT}:
        visit = Visit(7, Rule.ASSIGN, 2**63 + 5, (Step(proposer, 1, 0.2),))
        for fuses in (True, False):
            ((ours, theirs),) = _run_visit(
                DeviceOptimizer(gpu, fuses), [problem], _ONE_THREAD, visit
            )
            yield 1 - float(np.isclose(ours, theirs, atol=0.01).all(axis=2).mean())


def check_fused_moves(gpu: CudaDevice) -> Iterator[float]:
    """How far both views' planes differ after several moves at each cell. The images end within a
    block, and the cells take from one warp to the most threads there are."""
    for level, cell, rule, shape in (
        (Level(1, 1, ()), 2, Rule.CUT, (23, 27)),
        (Level(2, 1, ()), 5, Rule.CUT, (61, 75)),
        (Level(4, 1, (), row_step=2), 3, Rule.PER_PIXEL, (57, 46)),
        (Level(4, 1, ()), 5, Rule.CUT, (89, 70)),
        (Level(1, 1, ()), 15, Rule.CUT, (47, 50)),
    ):
        problems = [_pose(view, level, _ONE_THREAD) for view in _views(*shape)]
        visit = Visit(cell, rule, 3, (Step(Proposer.PROPAGATION),) * 2)
        for ours, theirs in _run_visit(DeviceOptimizer(gpu), problems, _ONE_THREAD, visit):
            yield difference(ours, theirs)


def check_pooling_ahead(gpu: CudaDevice) -> Iterator[float]:
    """Fitted planes nearly tie, so the GPU is compared with itself when it does not pool ahead."""
    problems = [_pose(view, Level(2, 1, ()), _ONE_THREAD) for view in _views(45, 61)]
    visit = Visit(4, Rule.CUT, 3, (Step(Proposer.PRIOR_FIT), Step(Proposer.SGM_FIT)))
    optimizers = (DeviceOptimizer(gpu, pools_ahead=way) for way in (False, True))
    yield from map(difference, *(_solve(one, problems, _ONE_THREAD, visit) for one in optimizers))


def check_cuts(gpu: CudaDevice) -> Iterator[float]:
    """The same for moves with a kernel for each part. The graphs lie in shared memory, have only
    their marks there, and are too large for that."""
    for neighbors in (4, 8):
        for cell, side in ((5, 40), (60, 60), (165, 165)):
            settings = _ONE_THREAD.replace(neighbors=neighbors)
            problem = _pose(_views(side, side).left, Level(1, 1, ()), settings)
            visit = Visit(cell, Rule.CUT, 3, (Step(Proposer.PROPAGATION),))
            yield difference(
                *_run_visit(DeviceOptimizer(gpu, False), [problem], settings, visit)[0]
            )


def check_energies(number: int, cuts: str) -> Iterator[float]:
    """Short runs end near the CPU's energy: on a pyramid, and on single pixels with a filter."""
    views = _views(20, 56)[: 2 if cuts == "device" else 1]
    for settings in (
        _ONE_THREAD.replace(levels=[Level(4, 1, ("3:pfr",), 2), Level(2, 1, ("13:fr", "5:pf"))]),
        _ONE_THREAD.replace(cells=(17, 6), radius=1, refinements=(1,), warmup=1, neighbors=8),
    ):
        gpu, cpu = gpu_backend(number, cuts, settings), cpu_backend(settings)
        with contextlib.closing(gpu), contextlib.closing(cpu):
            gpu.setup()
            cpu.setup()
            solutions = optimize(views, settings, gpu.device, gpu.optimizer)
            for view, found in zip(views, solutions, strict=True):
                (expected,) = optimize([view], settings, cpu.device, cpu.optimizer)
                yield abs(found.trace[-1]["energy"] / expected.trace[-1]["energy"] - 1)


def pack_moves(moves: Sequence[Move]) -> np.ndarray:
    packed = np.zeros((len(moves), MOVE_WORDS), np.int32)
    packed[:, :4] = [region for _, region in moves]
    packed.view(np.float32)[:, 4:7] = [plane for plane, _ in moves]
    return packed


def device_costs(
    gpu: CudaDevice, problem: Problem, settings: Settings, moves: list[Move]
) -> list[np.ndarray]:
    """The unary costs of each move, computed as one batch."""
    packed, device = pack_moves(moves), CudaCosts(gpu)
    sizes = (packed[:, 2:4] - packed[:, :2]).tolist()
    width, height = map(max, zip(*sizes, strict=True))
    costs = np.empty((len(moves), width * height), np.float32)
    try:
        device.load(problem, settings, len(moves), costs.size, costs.size)
        device.begin_group(len(moves), width, height)
        device.submit(0, packed, width * height)
        device.collect(0, costs.ravel())
    finally:
        device.release()
    return [row[: w * h].reshape(h, w) for row, (w, h) in zip(costs, sizes, strict=True)]


def _pose(view: View, level: Level, settings: Settings) -> Problem:
    """A problem that starts from patches of whole disparities, whose costs both devices compute
    alike."""
    problem = Pyramid(CpuDevice(), view, level.block).pose(level, settings)
    y, x = np.indices(problem.shape) // _PATCH
    patches = np.random.default_rng(view.side).integers(0, 5, problem.shape)[y, x]
    planes = patches[..., None] * [0, 0, NEARER[view.side]]
    return problem._replace(planes=Array(planes.astype(np.float32)))


def _run_visit(
    optimizer: DeviceOptimizer, problems: list[Problem], settings: Settings, visit: Visit
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each problem's planes after the visit: the CPU's, and the GPU's."""
    ours = [_solve(cpu_backend(settings).optimizer, [one], settings, visit)[0] for one in problems]
    return list(zip(ours, _solve(optimizer, problems, settings, visit), strict=True))


def _solve(
    optimizer: Optimizer, problems: list[Problem], settings: Settings, visit: Visit
) -> list[np.ndarray]:
    visits = [Visit(1, Rule.ASSIGN, 0, (Step(Proposer.INHERIT),)), visit]
    optimizer.setup()
    with contextlib.closing(optimizer), optimizer.open(problems, settings, visits) as labeling:
        for one in visits:
            list(labeling.expand(dict.fromkeys(range(len(problems)), one)))
        return [planes.numpy() for planes in labeling.planes()]


def _views(height: int, width: int) -> Pair[View]:
    """Both views of two frontal planes in noise, with targets that have holes and errors."""
    random, device = np.random.default_rng(0), CpuDevice()
    left = random.uniform(100, 130, (height, width, 3))
    shifts = np.where(np.arange(height) < height // 2, 3, 1)
    right = [np.roll(row, -shift, axis=0) for row, shift in zip(left, shifts, strict=True)]
    colours = Pair(left, random.normal(right, 2)).map(lambda one: Array(one.astype(np.float32)))
    features = colours.map(
        lambda one: device.run("colour_features", one.size, one, one.data.mean(axis=2), 128)
    )
    errors = random.choice([0, 0, 0, 0, 2.5, np.nan], (height, width, 3))
    maps = random.normal(shifts[:, None, None] + errors, 0.05).astype(np.float32)

    def view(side: int) -> View:
        cost = FeatureCost(*features.seen_from(side), (0.1 / 128, 0.9 / 128), (1280, 256))
        targets = Targets(Array(-maps if side else maps), (1, 1), has_prior=True)
        return View(side, colours[side], cost, Range(-2, 6).seen_from(side), targets)

    return VIEWS.map(view)
