"""The kernels of a move on the device, each against its NumPy twin."""

import contextlib
import itertools

import numpy as np
import pytest
from moves import cut_cost, solve, strict_view
from references import energy
from references.graph import REFUSAL, allows, move_graph
from references.proposals import Random, propose
from scenes import COSTS, pose, random_planes, random_targets, random_view

from lestereo_gpu.device import native
from lestereo_gpu.device.array import Array
from lestereo_gpu.expansion.cuda import tiling
from lestereo_gpu.expansion.grid import STEPS, disjoint_groups, neighbour_slices
from lestereo_gpu.expansion.schedule import Proposer, Rule, Step, Visit, plan_level
from lestereo_gpu.matching.backend import gpu_backend
from lestereo_gpu.settings import Settings

SMOOTH = Settings(smoothness=0.7, smoothness_cap=1.5, gamma=30)


class OneMove:
    """Random labels and one move on the device, with unary costs that the test knows."""

    def __init__(self, cuda, settings, cell, rule, seed):
        from probes import pack_moves

        from lestereo_gpu.expansion.cuda.labels import DeviceLabels
        from lestereo_gpu.expansion.cuda.moves import MoveBatch, MovePlan

        random, shape = np.random.default_rng(seed), (61, 75)
        self.stream, self.settings = cuda.stream, settings
        self.problem = pose(random_view(*shape)._replace(margin=3), settings)
        self.before = np.dstack([random_planes(random, *shape), random.random(shape, np.float32)])
        y, x = [(0, 0), (60, 74), (30, 35)][seed] if seed < 3 else random.integers(shape).tolist()
        # One that some pixels have already, or one that leaves the range beside the corner.
        steep = np.float32([0.07, -0.05, 8.605 - 0.07 * x + 0.05 * y])
        plane = steep if seed % 2 else self.before[y, x, :3]
        self.new = np.dstack([0 * self.before[..., :3] + plane, random.random(shape, np.float32)])
        self.new[..., 3] -= 0.5 * (seed % 3)
        x0, y0 = max(x - cell, 0), max(y - cell, 0)
        reach = cell if rule == Rule.ASSIGN else 3 * cell
        x1, y1 = min(x0 + reach, 75), min(y0 + reach, 61)
        self.inside, self.region = np.s_[y0:y1, x0:x1], np.zeros(shape, bool)
        self.region[self.inside] = True

        self.labels = DeviceLabels(cuda, self.problem, settings)
        visit, bounded = Visit(cell, rule, 0, ()), cuda.put(np.zeros(1, np.int32))
        plan = MovePlan(cuda.stream.shared_bytes, self.problem.level, settings, visit, shape)
        self.batch = batch = MoveBatch(cuda, self.labels, plan, 1, bounded)
        costs = self.new[self.inside][..., 3].ravel()
        sent = (
            (self.before, self.labels.array.data),
            (pack_moves([(plane, (x0, y0, x1, y1))]), batch.moves),
            (costs, batch.costs[0, : costs.size]),
            (np.zeros((1, 2), np.int32), batch.graphs.progress),
        )
        for source, target in sent:
            self.stream.send(source, target)
        self.stream.wait()

    def twin(self):
        graph = move_graph(self.problem, self.settings, self.before, self.new, self.region)
        return graph[:, *self.inside]

    def graph(self, rounds):
        """None where the move is hopeless."""
        graphs, (height, width) = self.batch.graphs, self.new[self.inside].shape[:2]
        self.batch.bind_build(rounds)(1)
        arcs, balances, progress = self.stream.download(
            graphs.arcs, graphs.balances, graphs.progress
        )()
        if not progress[0, 0]:
            return None
        stride = tiling.node_stride(width, self.settings.neighbors)
        arcs, balances = arcs[0, : height * stride], balances[0, : height * stride]
        return np.vstack([balances + arcs.sum(axis=1), arcs.T]).reshape(-1, height, stride)[
            ..., :width
        ]

    def takers(self):
        self.batch.bind_accept()(1)
        (after,) = self.stream.download(self.labels.array.data)()
        changed = (after != self.before).any(axis=-1)
        np.testing.assert_array_equal(after[changed], self.new[changed])
        return changed


def within_region(graph):
    """The twin's arcs that leave the region are not part of the graph."""
    kept = np.zeros_like(graph)
    kept[0] = graph[0]
    for k, step in enumerate(STEPS[: len(graph) - 1], 1):
        inside, _ = neighbour_slices(*step, *graph.shape[1:])
        kept[k][inside] = graph[k][inside]
    return kept


@pytest.fixture
def active(cuda):
    with cuda.stream.active():
        yield cuda


@pytest.mark.parametrize("proposer", Proposer, ids=lambda proposer: proposer.name)
@pytest.mark.parametrize("has_targets", [False, True])
def test_proposals(cuda, thread_order, proposer, has_targets):
    from probes import device_proposals

    random, shape = np.random.default_rng(proposer), (43, 61)
    targets = random_targets(random, *shape) if has_targets else None
    planes, step = random_planes(random, *shape), Step(proposer, 1.5, 0.3)
    problem = pose(random_view(*shape)._replace(targets=targets, margin=2))
    problem = problem._replace(planes=Array(planes))
    for size, group in ((2, 6), (3, 0), (5, 15), (8, 5), (16, 1), (17, 11), (37, 0), (37, 3)):
        key = int(random.integers(2**64, dtype="u8"))
        corners = list(disjoint_groups(size, *shape))[group]
        found = device_proposals(cuda, problem, Visit(size, Rule.CUT, key, (step,) * 2), group)
        columns = -(-61 // (4 * size))  # those of the first group
        for x, y in corners.tolist():
            index = y // (4 * size) * columns + x // (4 * size)
            cell = np.s_[y : min(y + size, 43), x : min(x + size, 61)]
            for turn in range(2):
                expected = propose(problem, planes, cell, step, Random(key, x, y, turn))
                if turn and np.isnan(found[1, index, 0]):  # it would repeat the move before
                    turn = 0
                np.testing.assert_allclose(
                    found[turn, index], np.nan if expected is None else expected, 1e-3, 5e-3
                )


@pytest.mark.parametrize("neighbors", [4, 8])
@pytest.mark.parametrize("cell", [1, 2, 5, 6, 11, 17, 25])
def test_graphs_sweeps_cuts_and_acceptance(active, thread_order, neighbors, cell):
    refused = changed = 0
    for seed in range(6):
        move = OneMove(active, SMOOTH.replace(neighbors=neighbors), cell, Rule.CUT, seed)
        expected, found = within_region(move.twin()), move.graph(rounds=0)
        if found is None:
            assert expected[0].max() < 1e-4
            continue
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-4, equal_nan=False)
        refused += (expected[0] == REFUSAL).sum()

        move = OneMove(active, move.settings, cell, Rule.CUT, seed)
        move.graph(rounds=2)
        for launch in move.batch.graphs.bind_cut(move.batch.moves):
            launch(1)
        takers, best = move.takers(), native.kernels().solve_graph(np.float32(expected)) > 0
        assert not takers[~move.region].any()
        # Pixels that have the plane already tie, up to rounding.
        assert cut_cost(expected, takers[move.inside]) == pytest.approx(
            cut_cost(expected, best), abs=1e-3
        )
        differs = (move.before != move.new)[..., :3].any(axis=-1)[move.inside]
        np.testing.assert_array_equal(takers[move.inside][differs], best[differs])
        changed += takers.sum()
    assert changed > 0
    assert refused > 0 or cell < 5


@pytest.mark.parametrize("cell", [1, 7, 25])
def test_acceptance_without_a_cut(active, thread_order, cell):
    for seed in range(4):
        move = OneMove(active, SMOOTH, cell, Rule.ASSIGN, seed)
        np.testing.assert_array_equal(move.takers(), move.region)
        move = OneMove(active, SMOOTH, cell, Rule.PER_PIXEL, seed)
        better = (move.new < move.before)[..., 3] & allows(move.problem, move.new[0, 0, :3])
        np.testing.assert_array_equal(move.takers(), move.region & better)


@pytest.mark.parametrize("neighbors", [4, 8])
def test_the_energy_and_the_planes(active, thread_order, neighbors):
    move = OneMove(active, settings := SMOOTH.replace(neighbors=neighbors), 1, Rule.CUT, 0)
    planes, costs = move.before[..., :3], move.before[..., 3]
    expected = costs.sum(dtype=float) + energy.smoothness(planes, move.problem, settings)
    rows, found = active.get(move.labels.row_energies(), move.labels.planes())
    assert rows.sum(dtype=float) == pytest.approx(expected, rel=1e-5)
    np.testing.assert_array_equal(found, planes)


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("preset", ["le-gf", "le-bf"])
def test_every_cost_and_filter_tells_the_references_energy(cost, preset):
    view = random_view(15, 22, cost)._replace(margin=5)
    settings = Settings.preset(preset, cells=(3, 40), iterations=1, warmup=1, radius=2)
    found = solve(view, settings, gpu_backend(0, "device", settings))
    expected = energy.energy(pose(view, settings, radius=2), settings, found.planes.numpy())
    assert found.trace[-1]["energy"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("bound", [None, 0])
def test_no_move_raises_the_energy_even_if_its_cut_reaches_the_bound(monkeypatch, bound):
    if bound is not None:
        monkeypatch.setattr(tiling, "_MIN_BOUND", bound)
        monkeypatch.setattr(tiling, "_BOUND_A_NODE", 0)
    settings = Settings.preset("le-gf", cells=(5, 19), iterations=1, ransac=1, radius=2)
    problem, backend = (
        pose(strict_view(29, 41), settings, radius=2),
        gpu_backend(0, "device", settings),
    )
    plan = plan_level(settings, problem.shape, 0, 0, problem.disparity_range)
    start, full = (iteration.visits for iteration in plan)
    with contextlib.closing(backend), backend.optimizer.open([problem], settings, full) as labeling:
        list(labeling.expand({0: start[0]}))
        energies = labeling.energies()()
        for visit, key in itertools.product(full, range(6)):
            for _ in labeling.expand({0: visit._replace(steps=(visit.steps[key % 3],), key=key)}):
                energies += labeling.energies()()
    assert np.diff(energies).max() <= 1e-6 * energies[0]
    assert energies[-1] < 0.9 * energies[0]
    assert (backend.gpu.stream.counts["bounded_cuts"] > 0) == (bound is not None)
