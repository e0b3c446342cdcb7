"""The kernel that makes all of a cell's moves, against NumPy and against the separate kernels."""

import numpy as np
import pytest
from references import energy
from scenes import pose, random_planes, random_targets, random_view
from visits import SETTINGS, assert_fused_moves_are_right, device_visit, patchy_problem

from lestereo_gpu.core.pair import Range
from lestereo_gpu.device.array import Array
from lestereo_gpu.expansion.cuda import tiling
from lestereo_gpu.expansion.grid import grid_shape
from lestereo_gpu.expansion.schedule import (
    Proposer,
    Rule,
    Step,
    Visit,
    cell_steps,
    fit_to_size,
    plan_level,
)
from lestereo_gpu.settings import Settings


@pytest.mark.parametrize(
    ("size", "block", "row_step", "cell", "cost"),
    [
        ((1, 1), 1, 1, 1, "robust"),
        ((9, 1), 2, 1, 2, "robust"),
        ((11, 14), 1, 1, 2, "volume"),
        ((37, 45), 2, 1, 5, "robust"),
        ((41, 44), 1, 1, 13, "robust"),
        ((49, 70), 4, 1, 4, "color"),
        ((70, 99), 16, 4, 2, "robust"),
        ((70, 140), 64, 8, 1, "borrowed volume"),
    ],
)
def test_exact_cuts_give_the_references_planes(
    cuda, thread_order, size, block, row_step, cell, cost
):
    assert_fused_moves_are_right(cuda, size, block, row_step, cell, cost)


@pytest.mark.parametrize("rule", Rule, ids=lambda rule: rule.name)
def test_every_proposer_does_what_it_does_in_the_separate_kernels(cuda, thread_order, rule):
    random, size = np.random.default_rng(rule), (58, 83)
    view = random_view(*size, "robust")._replace(targets=random_targets(random, *size))
    problem = pose(view, SETTINGS, 2)
    problem = problem._replace(planes=Array(random_planes(random, *problem.shape)))
    visit = Visit(5, rule, 7, (Step(Proposer.PRIOR_FIT), *cell_steps("pfrn", 1, 0.1)))
    (fused,), _, (total,) = device_visit(cuda, [problem], visit)
    (separate,), _, (expected,) = device_visit(cuda, [problem], visit, fuses=False)
    assert np.isclose(fused, separate, atol=1e-3).all(axis=2).mean() > 0.99
    assert total == pytest.approx(expected, rel=1e-4)
    assert total == pytest.approx(energy.energy(problem, SETTINGS, fused), rel=1e-3)


def test_pooling_ahead_changes_nothing(cuda, thread_order, monkeypatch):
    random, size = np.random.default_rng(0), (58, 83)
    views = [random_view(*size, "robust", seed) for seed in (0, 1)]
    problems = [pose(v._replace(targets=random_targets(random, *size)), SETTINGS, 2) for v in views]
    problems = [p._replace(planes=Array(random_planes(random, *p.shape))) for p in problems]
    visit = Visit(5, Rule.CUT, 7, (Step(Proposer.PRIOR_FIT), *cell_steps("pffr", 1, 0.1)))
    assert tiling.plan_fused(problems[0].level, SETTINGS, visit, (29, 42), 48 << 10).pools_ahead
    ahead = device_visit(cuda, problems, visit)
    monkeypatch.setattr(tiling, "_MAX_CELLS_AHEAD", 0)
    np.testing.assert_equal(ahead, device_visit(cuda, problems, visit))


def test_a_cut_that_reaches_its_bound_keeps_what_it_has_proved(cuda, monkeypatch):
    problem = patchy_problem((44, 44), 1, 1)
    problem = problem._replace(weights=Array(3 * problem.weights.data))  # flow must travel far
    visit = Visit(15, Rule.CUT, 5, (Step(Proposer.PROPAGATION),))
    _, (start,), (exact,) = device_visit(cuda, [problem], visit)
    monkeypatch.setattr(tiling, "_MAX_ROUNDS", 1)
    _, _, (bounded,) = device_visit(cuda, [problem], visit)
    assert exact < bounded < start


@pytest.mark.parametrize("preset", ["fast", "balanced", "accurate"])
@pytest.mark.parametrize("shape", [(375, 450), (720, 1280), (3000, 4000)])
def test_our_presets_need_no_other_kernel_on_any_gpu(preset, shape):
    settings = fit_to_size(Settings.preset(preset), *shape)
    for depth, level in enumerate(settings.levels):
        for visit in plan_level(settings, shape, depth, 0, Range(0, 64))[-1].visits:
            assert tiling.plan_fused(
                level, settings, visit, grid_shape(level.block, *shape), 48 << 10
            )
