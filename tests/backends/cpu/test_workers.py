"""However workers share out the cells, the result is that of one worker in the paper's order."""

import numpy as np
import pytest
from scenes import random_view

from lestereo_gpu.backends.cpu import labeling as cpu
from lestereo_gpu.backends.cpu import pymaxflow_solver
from lestereo_gpu.backends.cpu.pool import ThreadPool
from lestereo_gpu.backends.cpu.processes import ProcessPool
from lestereo_gpu.backends.cpu.workspace import make_unary
from lestereo_gpu.backends.cuda import host_cuts as streaming
from lestereo_gpu.optimize.grid import Order, disjoint_groups, row_by_row
from lestereo_gpu.optimize.optimizer import optimize
from lestereo_gpu.settings import Settings

SETTINGS = Settings.preset("le-gf", cells=(1, 2, 5), iterations=1, refinements=(2,), radius=1)


def solve(size, pool, settings=SETTINGS, report=lambda share: None):
    try:
        return optimize(random_view(*size), settings, cpu.CpuBackend(), pool, report).planes
    finally:
        pool.close()


def papers_order(cell, height, width, workers):
    return Order(np.concatenate(list(disjoint_groups(cell, height, width))))


def shuffled_order(cell, height, width, workers):
    corners = papers_order(cell, height, width, workers).corners
    return Order(np.random.default_rng(0).permutation(corners), len(corners) // 6, 3)


@pytest.mark.parametrize("cell", [1, 4, 13, 50])
def test_groups_cover_each_cell_once_and_never_touch(cell):
    covered = np.zeros((47, 61), int)
    for group in disjoint_groups(cell, 47, 61):
        reach = np.zeros_like(covered)
        for x, y in group:
            covered[y : y + cell, x : x + cell] += 1
            reach[max(y - cell, 0) : y + 2 * cell + 1, max(x - cell, 0) : x + 2 * cell + 1] += 1
        assert reach.max() <= 1
    assert (covered == 1).all()


@pytest.mark.parametrize(
    ("kind", "workers"), [(ThreadPool, 1), (ThreadPool, 2), (ThreadPool, 5), (ProcessPool, 3)]
)
@pytest.mark.parametrize("size", [(3, 2), (9, 70), (83, 37)])
def test_row_by_row_gives_the_bytes_of_the_papers_order(size, kind, workers, monkeypatch):
    monkeypatch.setattr(cpu, "_NANOSECONDS_A_CALL", 1e5)
    shares = []
    found = solve(size, kind(workers), report=shares.append)
    monkeypatch.setattr(cpu, "row_by_row", papers_order)
    np.testing.assert_array_equal(found, solve(size, ThreadPool(1)))
    assert np.diff(shares).min() > -1e-9
    assert shares[-1] == pytest.approx(1)


@pytest.mark.parametrize("solver", ["grid", "pymaxflow"])
def test_cells_that_touch_keep_their_order(solver, monkeypatch):
    """PyMaxflow's calls make threads take turns, also on a machine with one core."""
    monkeypatch.setattr(cpu, "row_by_row", shuffled_order)
    settings = SETTINGS.replace(solver=solver, cells=(2, 5))
    one, many = (solve((24, 30), ThreadPool(workers), settings) for workers in (1, 6))
    np.testing.assert_array_equal(many, one)


def test_no_one_waits_for_a_worker_that_failed(monkeypatch):
    calls, original = iter(range(10**6)), pymaxflow_solver.source_side

    def source_side(graph):
        if next(calls) == 20:
            raise MemoryError
        return original(graph)

    monkeypatch.setattr(pymaxflow_solver, "source_side", source_side)
    with pytest.raises(MemoryError):
        solve((24, 30), ThreadPool(3), SETTINGS.replace(solver="pymaxflow"))


@pytest.mark.parametrize("kind", [ThreadPool, ProcessPool])
def test_a_pool_serves_again_after_a_view_was_abandoned(kind):
    def give_up(share):
        if share > 0.3:
            raise ValueError

    pool = kind(2)
    with pytest.raises(ValueError):
        optimize(random_view(24, 30), SETTINGS, cpu.CpuBackend(), pool, give_up)
    np.testing.assert_array_equal(solve((20, 31), pool), solve((20, 31), ThreadPool(1)))


def test_a_portion_has_a_task_for_every_worker():
    order = row_by_row(5, 40, 20, 2)
    assert (order.runs, order.run_length, len(order.corners)) == (7, 4, 32)
    assert list(order.portions(0.1, 2)) == [(2, 8), (4, 16), (6, 24), (8, 29), (10, 31), (11, 32)]
    assert list(order.portions(6, 2)) == [(4, 16), (8, 29), (11, 32)]


class CpuAsDevice(streaming.StreamingBackend):
    """The streaming pipeline with the CPU's own costs, so that the bytes can be compared."""

    name = "streamed"

    def __init__(self, most_moves):
        self.most_moves, self.launches, self.moves, self.pending = most_moves, 0, 0, {}

    def load(self, view, settings, regions, floats, fewest):
        self.unary = make_unary(cpu.host_costs(view, settings), view.width, settings)
        return floats

    def begin_group(self, size, width, height):
        self.allowed = min(size, self.most_moves)
        return self.allowed

    def submit(self, slot, requests, pitch):
        assert 0 < len(requests) <= self.allowed
        self.launches, self.moves = self.launches + 1, self.moves + len(requests)
        self.pending[slot] = requests.copy(), pitch

    def collect(self, slot, costs):
        requests, pitch = self.pending.pop(slot)
        costs[:] = np.nan
        for index, request in enumerate(requests):
            found = self.unary.costs(request.view(np.float32)[4:7].tolist(), request[:4].tolist())
            costs[index * pitch :][: found.size] = found.ravel()

    def release(self):
        assert not self.pending


@pytest.mark.parametrize(("most_moves", "workers"), [(1, 1), (3, 2), (1000, 1), (1000, 3)])
def test_moves_that_were_asked_for_early_change_nothing(most_moves, workers):
    settings = SETTINGS.replace(cells=(2, 5), warmup=1, iterations=2, refinements=(6,), ransac=1)
    pool = ThreadPool(workers)
    found = optimize(random_view(23, 30), settings, CpuAsDevice(most_moves), pool, lambda _: None)
    pool.close()
    np.testing.assert_array_equal(found.planes, solve((23, 30), ThreadPool(1), settings))


def test_asking_early_saves_launches_and_wastes_few_moves(monkeypatch):
    def device_after_a_run():
        device, pool = CpuAsDevice(1000), ThreadPool(1)
        settings = SETTINGS.replace(cells=(3,), warmup=0, iterations=3, refinements=(6,))
        optimize(random_view(40, 50), settings, device, pool, lambda share: None)
        pool.close()
        return device

    early = device_after_a_run()
    monkeypatch.setattr(streaming, "_MOST_AHEAD", 1)
    plain = device_after_a_run()
    assert early.launches < 0.75 * plain.launches
    assert plain.moves < early.moves < 1.25 * plain.moves


def test_streaming_ends_when_the_workers_are_stopped():
    class Stopping(CpuAsDevice):
        def collect(self, slot, costs):
            pool.stop()
            super().collect(slot, costs)

    device, pool = Stopping(1000), ThreadPool(1)
    optimize(random_view(24, 30), SETTINGS, device, pool, lambda share: None)
    pool.close()
    assert 0 < device.launches <= streaming.IN_FLIGHT
