"""However workers share out the cells, the result is that of one worker in the paper's order."""

import numpy as np
import pytest
from moves import SETTINGS, order_of, solve, strict_view

from lestereo_gpu.expansion.cpu import optimizer, pymaxflow_solver
from lestereo_gpu.expansion.cpu.optimizer import order_cells
from lestereo_gpu.expansion.grid import disjoint_groups
from lestereo_gpu.expansion.optimize import optimize
from lestereo_gpu.matching.backend import cpu_backend


def planes(size, report=lambda fraction: None, **changes):
    return solve(strict_view(*size), SETTINGS.replace(**changes), report=report).planes.numpy()


def papers_order(cell, height, width, workers):
    return order_of(np.concatenate(disjoint_groups(cell, height, width)), cell, height, width)


def shuffled_order(cell, height, width, workers):
    corners = papers_order(cell, height, width, workers).corners
    shuffled = np.random.default_rng(0).permutation(corners)
    return order_of(shuffled, cell, height, width, len(corners) // 6, 3)


@pytest.mark.parametrize(
    ("kind", "workers"), [("threads", 1), ("threads", 2), ("threads", 5), ("processes", 3)]
)
@pytest.mark.parametrize("size", [(3, 2), (9, 70), (83, 37)])
def test_row_by_row_gives_the_bytes_of_the_papers_order(size, kind, workers, monkeypatch):
    monkeypatch.setattr(optimizer, "_NANOSECONDS_A_CALL", 1e5)
    fractions = []
    found = planes(size, fractions.append, pool=kind, workers=workers)
    monkeypatch.setattr(optimizer, "order_cells", papers_order)
    np.testing.assert_array_equal(found, planes(size))
    assert np.diff(fractions).min() > -1e-9
    assert fractions[-1] == pytest.approx(1)


@pytest.mark.parametrize("solver", ["grid", "pymaxflow"])
def test_cells_that_touch_keep_their_order(solver, monkeypatch):
    """PyMaxflow's calls make threads take turns, also on a machine with one core."""
    monkeypatch.setattr(optimizer, "order_cells", shuffled_order)
    one, many = (planes((24, 30), solver=solver, cells=(2, 5), workers=n) for n in (1, 6))
    np.testing.assert_array_equal(many, one)


def test_no_one_waits_for_a_worker_that_failed(monkeypatch):
    calls, original = iter(range(10**6)), pymaxflow_solver.source_side

    def source_side(graph):
        if next(calls) == 20:
            raise MemoryError
        return original(graph)

    monkeypatch.setattr(pymaxflow_solver, "source_side", source_side)
    with pytest.raises(MemoryError):
        planes((24, 30), workers=3, solver="pymaxflow")


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_a_pool_serves_again_after_a_view_was_abandoned(kind):
    def give_up(fraction):
        if fraction > 0.3:
            raise ValueError

    backend = cpu_backend(SETTINGS.replace(pool=kind, workers=2))
    backend.setup()
    with pytest.raises(ValueError):
        optimize([strict_view(24, 30)], SETTINGS, backend.device, backend.optimizer, give_up)
    found = solve(strict_view(20, 31), SETTINGS, backend).planes.numpy()
    np.testing.assert_array_equal(found, planes((20, 31)))


def test_a_portion_has_a_task_for_every_worker():
    order = order_cells(5, 40, 20, 2)
    assert (order.runs, order.run_length, len(order.corners)) == (7, 4, 32)
    assert list(order.portions(0.1, 2)) == [(2, 8), (4, 16), (6, 24), (8, 29), (10, 31), (11, 32)]
    assert list(order.portions(6, 2)) == [(4, 16), (8, 29), (11, 32)]
