"""A whole visit of a level: in NumPy, cell by cell, and on the GPU."""

import contextlib

import numpy as np
from references import energy
from references.graph import move_graph
from references.proposals import Random, propose
from scenes import pose, random_view

from lestereo_gpu.device import native
from lestereo_gpu.device.array import Array
from lestereo_gpu.expansion.grid import disjoint_groups
from lestereo_gpu.expansion.schedule import Proposer, Rule, Step, Visit
from lestereo_gpu.settings import Settings

SETTINGS = Settings(smoothness=0.1, smoothness_cap=1.5, gamma=30)


def patchy_problem(size, block, row_step, cost="robust", seed=0):
    """Patches of frontal planes, whose disparities the pooled costs need not round."""
    problem = pose(random_view(*size, cost, seed), SETTINGS, block, row_step)
    random, (y, x) = np.random.default_rng(seed), np.indices(problem.shape) // 3
    planes = random.integers(-200, 1100, problem.shape)[y, x, None] * [0, 0, 1 / 255]
    return problem._replace(planes=Array(np.float32(planes)))


def reference_visit(problem, visit):
    """The labels after a visit with cuts: a, b, c and the unary cost."""
    planes = problem.planes.data
    labels = np.dstack([planes, np.zeros(problem.shape, np.float32)])

    def proposed(plane):
        return np.dstack([0 * planes + plane, energy.unary_costs(problem, SETTINGS, plane)])

    for plane in np.unique(planes.reshape(-1, 3), axis=0):
        own = (planes == plane).all(axis=2)
        labels[own] = proposed(plane)[own]
    size = visit.cell
    for x, y in np.vstack([*disjoint_groups(size, *problem.shape)]).tolist():
        cell = np.s_[y : min(y + size, len(planes)), x : min(x + size, planes.shape[1])]
        inside = np.s_[max(y - size, 0) : y + 2 * size, max(x - size, 0) : x + 2 * size]
        region = np.zeros(problem.shape, bool)
        region[inside] = True
        for turn, step in enumerate(visit.steps):
            random = Random(visit.key, x, y, turn)
            new = proposed(np.float32(propose(problem, labels[..., :3], cell, step, random)))
            graph = move_graph(problem, SETTINGS, labels, new, region)[:, *inside]
            takers = native.kernels().solve_graph(np.float32(graph).copy()) > 0
            labels[inside][takers] = new[inside][takers]
    return labels


def device_visit(cuda, problems, visit, fuses=True):
    """Each view's planes after the visit, and the energies before and after it."""
    from lestereo_gpu.expansion.cuda.device_cuts import DeviceOptimizer

    optimizer = DeviceOptimizer(cuda, fuses)
    with contextlib.closing(optimizer), optimizer.open(problems, SETTINGS, [visit]) as labeling:
        before = labeling.energies()()
        list(labeling.expand(dict.fromkeys(range(len(problems)), visit)))
        return cuda.get(*labeling.planes()), before, labeling.energies()()


def assert_fused_moves_are_right(cuda, size, block, row_step, cell, cost="robust"):
    problems = [patchy_problem(size, block, row_step, cost, seed) for seed in (0, 1)]
    visit = Visit(cell, Rule.CUT, 11, (Step(Proposer.PROPAGATION),) * 3)
    found, _, energies = device_visit(cuda, problems, visit)
    for problem, planes, total in zip(problems, found, energies, strict=True):
        expected = reference_visit(problem, visit)
        np.testing.assert_array_equal(planes, expected[..., :3])
        smoothness = energy.smoothness(planes, problem, SETTINGS)
        np.testing.assert_allclose(total, expected[..., 3].sum() + smoothness, 1e-4)
