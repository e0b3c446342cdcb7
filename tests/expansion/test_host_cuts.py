"""Host cuts with the CPU's own costs in place of a device's, so that bytes can be compared."""

import numpy as np
import pytest
from moves import SETTINGS, cpu_unary, solve, strict_view
from scenes import CPU

from lestereo_gpu import Settings
from lestereo_gpu.expansion.cpu import host_cuts
from lestereo_gpu.matching.backend import Backend


def with_host_cuts(settings, costs):
    return Backend(CPU, host_cuts.HostCutsOptimizer(settings, CPU, costs))


class CpuAsDevice:
    def __init__(self, max_moves):
        self.max_moves, self.launches, self.count, self.pending = max_moves, 0, 0, {}

    def load(self, problem, settings, regions, floats, min_floats):
        self.unary = cpu_unary(problem, settings)
        return floats

    def begin_group(self, size, width, height):
        self.allowed = min(size, self.max_moves)
        return self.allowed

    def submit(self, slot, moves, pitch):
        assert 0 < len(moves) <= self.allowed
        self.launches, self.count = self.launches + 1, self.count + len(moves)
        self.pending[slot] = moves.copy(), pitch

    def collect(self, slot, costs):
        moves, pitch = self.pending.pop(slot)
        costs[:] = np.nan
        for index, move in enumerate(moves):
            found = self.unary.costs(move.view(np.float32)[4:7].tolist(), move[:4].tolist())
            costs[index * pitch :][: found.size] = found.ravel()

    def release(self):
        assert not self.pending


@pytest.mark.parametrize(("max_moves", "workers"), [(1, 1), (3, 2), (1000, 1), (1000, 3)])
def test_moves_that_were_asked_for_early_change_nothing(max_moves, workers):
    settings = SETTINGS.replace(cells=(2, 5), warmup=1, iterations=2, refinements=(6,), ransac=1)
    backend = with_host_cuts(settings.replace(workers=workers), CpuAsDevice(max_moves))
    found = solve(strict_view(23, 30), settings, backend)
    np.testing.assert_array_equal(
        found.planes.numpy(), solve(strict_view(23, 30), settings).planes.numpy()
    )


def test_a_pyramid_gives_the_cpus_bytes():
    settings, view = Settings(workers=2, pool="threads"), strict_view(45, 70)._replace(margin=0)
    found = solve(view, settings, with_host_cuts(settings, CpuAsDevice(7)))
    np.testing.assert_array_equal(found.planes.numpy(), solve(view, settings).planes.numpy())


def test_asking_early_saves_launches_and_wastes_few_moves(monkeypatch):
    def device_after_a_run():
        device = CpuAsDevice(1000)
        settings = SETTINGS.replace(cells=(3,), warmup=0, iterations=3, refinements=(6,))
        solve(strict_view(40, 50), settings, with_host_cuts(settings, device))
        return device

    early = device_after_a_run()
    monkeypatch.setattr(host_cuts, "_MAX_AHEAD", 1)
    plain = device_after_a_run()
    assert early.launches < 0.75 * plain.launches
    assert plain.count < early.count < 1.25 * plain.count


def test_a_view_ends_when_the_workers_are_stopped():
    class Stopping(CpuAsDevice):
        def collect(self, slot, costs):
            backend.optimizer.cancel()
            super().collect(slot, costs)

    device = Stopping(1000)
    backend = with_host_cuts(SETTINGS, device)
    solve(strict_view(24, 30), SETTINGS, backend)
    assert 0 < device.launches <= host_cuts.IN_FLIGHT
