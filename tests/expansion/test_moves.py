"""Expansion moves against brute force and the NumPy energy."""

import itertools

import numpy as np
import pytest
from moves import Bench, order_of, solve, strict_view
from references import energy
from scenes import CPU, pose, random_targets, random_view

from lestereo_gpu.core.planes import disparities
from lestereo_gpu.device import native
from lestereo_gpu.expansion.cpu import optimizer as cpu
from lestereo_gpu.expansion.cpu.pool import ThreadPool
from lestereo_gpu.expansion.grid import disjoint_groups
from lestereo_gpu.expansion.schedule import Proposer, Rule, Step, Visit, plan_level
from lestereo_gpu.settings import Level, Settings


@pytest.mark.parametrize("solver", ["grid", "pymaxflow"])
@pytest.mark.parametrize("neighbors", [4, 8])
def test_tiny_moves_against_brute_force(isa, solver, neighbors):
    random, changed = np.random.default_rng(neighbors), 0
    settings = Settings(neighbors=neighbors, solver=solver, smoothness=0.7, gamma=30)
    for seed in range(40):
        problem = pose(random_view(5, 6, seed=seed), settings)
        bench = Bench(problem, settings)
        palette = np.float32(random.normal([0, 0, 8.6], [0.05, 0.05, 0.3], (4, 3)))
        before = bench.labels[..., :3] = palette[random.integers(0, 4 if seed % 2 else 3, (5, 6))]
        old_costs = bench.labels[..., 3] = np.float32(random.random((5, 6)))
        same = (before == palette[3]).all(axis=-1)
        new_costs = np.where(same, old_costs, np.float32(random.random((5, 6))))
        x, y = random.integers(0, 6), random.integers(0, 5)
        region = np.s_[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2]

        choices = np.zeros((2 ** old_costs[region].size, 5, 6), bool)
        patterns = itertools.product([False, True], repeat=old_costs[region].size)
        choices[:, *region] = np.reshape(list(patterns), (-1, *old_costs[region].shape))
        choices &= disparities(np.broadcast_to(palette[3], before.shape)) <= 9
        energies = np.where(choices, new_costs, old_costs).sum(axis=(1, 2))
        energies += energy.smoothness(
            np.where(choices[..., None], palette[3], before), problem, settings
        )

        bench.move((x, y), palette[3], new_costs[region])
        after = bench.labels[..., 3].sum() + energy.smoothness(
            bench.labels[..., :3], problem, settings
        )
        assert after == pytest.approx(energies.min(), abs=1e-4)
        assert bench.expansion.energy() == pytest.approx(after, abs=1e-4)
        changed += energies.min() < energies[0] - 1e-3
    assert changed > 15


def labeling_of(problem, settings, visits, pool):
    costs = cpu.host_costs(CPU, problem, settings, pool)
    return cpu.CpuLabeling(problem, settings, visits, pool, costs)


@pytest.mark.parametrize(("block", "row_step"), [(2, 1), (4, 2), (16, 4)])
def test_a_move_on_blocks_against_brute_force(isa, block, row_step, monkeypatch):
    """From the pixels' raw costs to the planes, with nothing given to the kernels in between."""
    random, settings, changed = np.random.default_rng(block), Settings(smoothness=0.03), 0
    centre = np.int32([[1, 1]])
    monkeypatch.setattr(cpu, "order_cells", lambda *_: order_of(centre, 1, 3, 4))
    propagate = Visit(1, Rule.CUT, 0, (Step(Proposer.PROPAGATION),))
    for seed in range(12):
        view = random_view(3 * block - 1, 4 * block - 1, "robust", seed)
        problem, pool = pose(view, settings, block, row_step), ThreadPool(1)
        palette = np.float32(random.normal([0, 0, 2], [0.1, 0.1, 0.6], (3, 3)))
        costs = np.array([energy.pooled_costs(problem, plane) for plane in palette])
        before, (y, x) = random.integers(3, size=(3, 4)), np.indices((3, 4))

        takes = np.zeros((2**9, 3, 4), bool)
        takes[..., :3] = np.reshape(list(itertools.product([0, 1], repeat=9)), (-1, 3, 3))
        chosen = np.where(takes, before[1, 1], before)
        energies = costs[chosen, y, x].sum(axis=(1, 2))
        energies += energy.smoothness(palette[chosen], problem, settings)

        labeling = labeling_of(problem, settings, [propagate], pool)
        labels = native.interior(labeling.space.labels, 4)
        labels[...] = np.dstack([palette[before], costs[before, y, x]])
        list(labeling.expand({0: propagate}))
        pool.close()
        after = energy.energy(problem, settings, labeling.planes()[0].numpy())
        assert after == pytest.approx(energies.min(), abs=2e-3)
        changed += energies.min() < energies[0] - 0.01
    assert changed > 5


@pytest.mark.parametrize("preset", ["le-gf", "le-bf", "blocks"])
def test_no_move_raises_the_energy(isa, preset, monkeypatch):
    if preset == "blocks":
        settings = Settings(levels=[Level(2, 1, ("3:pfrn", "7:pfr"))])
        targets = random_targets(np.random.default_rng(0), 57, 82)
        problem = pose(random_view(57, 82)._replace(targets=targets), settings, 2)
    else:
        settings = Settings.preset(preset, cells=(3, 7, 19), iterations=1, ransac=1, radius=2)
        problem = pose(strict_view(29, 41), settings, radius=2)
    plan = plan_level(settings, problem.cost.size, 0, 0, problem.disparity_range)
    (start, full), pool = (iteration.visits for iteration in plan), ThreadPool(1)
    labeling = labeling_of(problem, settings, [*start, *full], pool)
    list(labeling.expand({0: start[0]}))
    energies = labeling.energies()()
    for visit in full:
        for corner in np.concatenate(disjoint_groups(visit.cell, 29, 41)):
            order = order_of(corner[None], visit.cell, 29, 41)
            monkeypatch.setattr(cpu, "order_cells", lambda *_, only=order: only)
            for index, step in enumerate(visit.steps):
                list(labeling.expand({0: visit._replace(steps=(step,), key=index)}))
                energies += labeling.energies()()
    pool.close()
    assert np.diff(energies).max() <= 1e-6 * energies[0]
    assert energies[-1] < 0.9 * energies[0]


@pytest.mark.parametrize("preset", ["le-gf", "le-bf"])
def test_the_reported_energy_is_the_references(isa, preset):
    view = strict_view(21, 26)
    settings = Settings.preset(preset, iterations=2, warmup=1, radius=3, workers=2)
    solution = solve(view, settings)
    planes, problem = solution.planes.numpy(), pose(view, settings, radius=3)
    expected = energy.energy(problem, settings, planes)
    assert solution.trace[-1]["energy"] == pytest.approx(expected, rel=1e-3)
    slack = 5 * abs(planes[..., :2]).sum(axis=-1)
    assert (abs(disparities(planes) - 1.5) + slack).max() <= 7.5 + 1e-3


def test_a_pyramid_reports_the_energy_of_its_finest_level(isa):
    settings = Settings(levels=[Level(8, 0.2, ("2:pn",), 2), Level(2, 1, ("5:prn",))])
    view = random_view(21, 27, "robust")
    solution = solve(view, settings)
    a, b, c = np.moveaxis(solution.planes.numpy()[::2, ::2], 2, 0)
    blocks = np.dstack([2 * a, 2 * b, c + (a + b) / 2])  # in the level's own coordinates
    expected = energy.energy(pose(view, settings, 2), settings, blocks)
    assert solution.trace[-1]["energy"] == pytest.approx(expected, rel=2e-3)
