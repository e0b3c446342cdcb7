"""The native proposers against their NumPy twin, and against what they are for."""

import numpy as np
import pytest
from moves import Bench
from references.proposals import Random, propose
from scenes import pose, random_planes, random_targets, random_view

from lestereo_gpu.core import planes
from lestereo_gpu.expansion.schedule import Proposer, Rule, Step
from lestereo_gpu.settings import Settings


@pytest.mark.parametrize("proposer", Proposer, ids=lambda proposer: proposer.name)
@pytest.mark.parametrize("has_targets", [False, True])
def test_against_the_twin(isa, proposer, has_targets):
    random, (height, width) = np.random.default_rng(proposer), (43, 61)
    targets = random_targets(random, height, width) if has_targets else None
    problem = pose(random_view(height, width)._replace(targets=targets, margin=2))
    bench, step = Bench(problem, Settings()), Step(proposer, 1.5, 0.3)
    bench.labels[..., :3] = current = random_planes(random, height, width)
    for size in (1, 2, 3, 5, 8, 16, 17, 37) * 8:
        key, (y, x) = (
            int(random.integers(2**64, dtype="u8")),
            random.integers(problem.shape).tolist(),
        )
        cell = np.s_[y : min(y + size, height), x : min(x + size, width)]
        expected = propose(problem, current, cell, step, Random(key, x, y, 0))
        if expected is None:
            assert np.isnan(bench.propose(size, (x, y), step, key)).all()
        else:  # this rule skips no proposal
            found = bench.propose(size, (x, y), step, key, Rule.ASSIGN)
            np.testing.assert_allclose(found, expected, rtol=1e-3, atol=2e-3, equal_nan=False)


def test_ransac_finds_the_plane_among_outliers(isa):
    bench, random = Bench(pose(random_view(30, 30)), Settings()), np.random.default_rng(0)
    bench.labels[..., :3] = 0.1, -0.05, 3
    outliers = random.random((30, 30)) < 0.35
    bench.labels[outliers, 2] += random.choice([-4, 3, 6], outliers.sum())
    found = np.array([bench.propose(20, (5, 5), Step(Proposer.RANSAC), key) for key in range(40)])
    assert np.mean(abs(found - [0.1, -0.05, 3]).max(axis=1) < 0.02) > 0.85


@pytest.mark.parametrize("size", [(1, 1), (1, 12), (12, 1), (12, 12)])
def test_ransac_copes_with_a_pixel_a_line_and_no_consensus(isa, size):
    bench = Bench(pose(random_view(*size)), Settings())
    bench.labels[..., 2] = np.random.default_rng(0).uniform(-6, 9, size)
    for key in range(20):
        plane = bench.propose(12, (0, 0), Step(Proposer.RANSAC), key, Rule.ASSIGN)
        fitted = planes.disparities(np.broadcast_to(plane, (*size, 3)))
        assert abs(fitted - bench.labels[..., 2]).min() < 1


def test_perturbations_stay_within_their_radii_and_the_range(isa):
    bench, step = Bench(pose(random_view(9, 9)), Settings()), Step(Proposer.RANDOMIZATION, 2, 0.25)
    bench.labels[..., 2] = 8
    found = np.array([bench.propose(1, (4, 4), step, key) for key in range(400)])
    disparity, tilt = found @ [4, 4, 1], np.degrees(np.arctan(np.hypot(*found.T[:2])))
    assert 6 - 1e-4 <= disparity.min() < 6.1
    assert 8.9 < disparity.max() <= 9 + 1e-4
    assert 14 < tilt.max() <= np.degrees(np.arcsin(0.25)) + 1e-3
