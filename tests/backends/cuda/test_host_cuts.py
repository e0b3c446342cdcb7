"""Host cuts with the CPU's own costs in place of a device's, so that bytes can be compared."""

import numpy as np
import pytest
from moves import SETTINGS, solve, strict_view

from lestereo_gpu.backends.cpu.labeling import host_costs
from lestereo_gpu.backends.cpu.workspace import make_unary
from lestereo_gpu.backends.cuda import host_cuts


class CpuAsDevice:
    def __init__(self, most_moves):
        self.most_moves, self.launches, self.moves, self.pending = most_moves, 0, 0, {}

    def load(self, view, settings, regions, floats, fewest):
        self.unary = make_unary(host_costs(view, settings), view.shape[1], settings)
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
    backend = host_cuts.HostCutsBackend(settings.replace(workers=workers), CpuAsDevice(most_moves))
    found = solve(strict_view(23, 30), settings, backend)
    np.testing.assert_array_equal(
        found.labels.planes, solve(strict_view(23, 30), settings).labels.planes
    )


def test_asking_early_saves_launches_and_wastes_few_moves(monkeypatch):
    def device_after_a_run():
        device = CpuAsDevice(1000)
        settings = SETTINGS.replace(cells=(3,), warmup=0, iterations=3, refinements=(6,))
        solve(strict_view(40, 50), settings, host_cuts.HostCutsBackend(settings, device))
        return device

    early = device_after_a_run()
    monkeypatch.setattr(host_cuts, "_MOST_AHEAD", 1)
    plain = device_after_a_run()
    assert early.launches < 0.75 * plain.launches
    assert plain.moves < early.moves < 1.25 * plain.moves


def test_a_view_ends_when_the_workers_are_stopped():
    class Stopping(CpuAsDevice):
        def collect(self, slot, costs):
            backend.cancel()
            super().collect(slot, costs)

    device = Stopping(1000)
    backend = host_cuts.HostCutsBackend(SETTINGS, device)
    solve(strict_view(24, 30), SETTINGS, backend)
    assert 0 < device.launches <= host_cuts.IN_FLIGHT
