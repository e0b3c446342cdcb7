"""Expansion moves against brute force and the NumPy energy."""

import itertools

import numpy as np
import pytest
from moves import Bench, solve, strict_view
from scenes import random_view

from lestereo_gpu.backends.cpu import labeling as cpu
from lestereo_gpu.backends.cpu.order import Order
from lestereo_gpu.backends.cpu.pool import ThreadPool
from lestereo_gpu.model import energy, planes
from lestereo_gpu.optimize.grid import disjoint_groups
from lestereo_gpu.optimize.schedule import plan
from lestereo_gpu.settings import Settings


@pytest.mark.parametrize("solver", ["grid", "pymaxflow"])
@pytest.mark.parametrize("neighbors", [4, 8])
def test_tiny_moves_against_brute_force(level, solver, neighbors):
    random, changed = np.random.default_rng(neighbors), 0
    settings = Settings(neighbors=neighbors, solver=solver, smoothness=0.7, gamma=30)
    for seed in range(40):
        view = random_view(5, 6, seed=seed)
        bench = Bench(view, settings)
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
        choices &= planes.disparities(np.broadcast_to(palette[3], before.shape)) <= view.span.high
        energies = np.where(choices, new_costs, old_costs).sum(axis=(1, 2))
        energies += energy.smoothness(
            np.where(choices[..., None], palette[3], before), view.image, settings
        )

        bench.move((x, y), palette[3], new_costs[region])
        after = bench.labels[..., 3].sum() + energy.smoothness(
            bench.labels[..., :3], view.image, settings
        )
        assert after == pytest.approx(energies.min(), abs=1e-4)
        assert bench.expansion.energy() == pytest.approx(after, abs=1e-4)
        changed += energies.min() < energies[0] - 1e-3
    assert changed > 15


@pytest.mark.parametrize("preset", ["le-gf", "le-bf", "balanced"])
def test_no_move_raises_the_energy(level, preset, monkeypatch):
    settings = Settings.preset(preset, cells=(3, 7, 19), iterations=1, ransac=1, radius=2)
    view, pool = (strict_view if settings.strict_range else random_view)(29, 41), ThreadPool(1)
    start, full = (iteration.visits for iteration in plan(settings, 0, view.shape, view.span)[:2])
    labeling = cpu.CpuLabeling(view, settings, full, pool)
    list(labeling.expand({0: start[0]}))
    energies = labeling.energies()
    for visit in full:
        for corner in np.concatenate(list(disjoint_groups(visit.cell, 29, 41))):
            monkeypatch.setattr(cpu, "row_by_row", lambda *_, only=corner: Order(only[None]))
            for index, step in enumerate(visit.steps):
                list(labeling.expand({0: visit._replace(steps=(step,), key=index)}))
                energies += labeling.energies()
    pool.close()
    assert np.diff(energies).max() <= 1e-6 * energies[0]
    assert energies[-1] < 0.9 * energies[0]


@pytest.mark.parametrize("preset", ["le-gf", "le-bf"])
def test_the_reported_energy_is_the_models(level, preset):
    view = strict_view(21, 26)
    settings = Settings.preset(preset, iterations=2, warmup=1, radius=3, workers=2)
    solution = solve(view, settings)
    assert solution.trace[-1]["energy"] == pytest.approx(
        energy.energy(view, settings, solution.labels.planes), rel=1e-3
    )
    slack = 5 * abs(solution.labels.planes[..., :2]).sum(axis=-1)
    assert (abs(planes.disparities(solution.labels.planes) - 1.5) + slack).max() <= 7.5 + 1e-3
