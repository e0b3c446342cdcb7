"""The hot CPU kernels one at a time, beside what their arithmetic and memory traffic allow."""

import os
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from bench.context import Context
from bench.output import Cell, Table
from bench.replay import left_view
from bench.speed import same_work
from lestereo_gpu import Settings
from lestereo_gpu.backends.cpu import native
from lestereo_gpu.backends.cpu.labeling import HostLabeling, host_costs
from lestereo_gpu.backends.cpu.pool import ThreadPool
from lestereo_gpu.backends.cpu.workspace import make_expansion, make_unary
from lestereo_gpu.model import energy
from lestereo_gpu.model.pair import Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.proposals import Proposer, Step
from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.schedule import Rule, Visit

_CELL, _REGION, _AREA = 5, (23, 23, 38, 38), (3, 3, 58, 58)  # the paper's smallest move
_MOVES = 100  # to a call
_DISPARITIES = 64

# What each kernel is counted by; then its AVX-512 operations and the bytes that it moves through
# the second-level cache for each of those, counted in the source for the sizes above.
_DEMANDS = {
    "raw cost": ("pixel of 55 x 55", 24 / 16, 20),
    "guided filter": ("pixel of 55 x 55", 8950 / 55**2, 45),
    "bilateral filter": ("pixel of 15 x 15", 41 * 21 * 6 / 16, 41 * 21 * 4),
    "graph": ("pixel of 15 x 15", 130 / 16, 36),
    "nine sweeps": ("pixel of 15 x 15", (6 * 28 + 3 * 48) / 16, 0),
    "rough match": ("pixel and disparity", 2 * 70 / 32, 6),
}
_OPERATIONS_A_CYCLE, _BYTES_A_CYCLE = 2, 32


def seconds(work: Callable[[], object], times: int) -> float:
    started = time.thread_time()
    for _ in range(times):
        work()
    return (time.thread_time() - started) / times


def _hertz() -> float:
    """The nominal clock: virtual machines rarely show the real one."""
    cpuinfo = Path("/proc/cpuinfo")
    found = cpuinfo.exists() and re.search(r"cpu MHz\s*: ([0-9.]+)", cpuinfo.read_text())
    return float(found[1]) * 1e6 if found else 2e9


def _unary(view: View, settings: Settings, times: int) -> dict[str, float]:
    plane, both = (-0.03125, 0.0625, 4.0), (settings, settings.replace(aggregation="bilateral"))
    guided, bilateral = (make_unary(host_costs(view, s), view.shape[1], s) for s in both)
    expected = energy.unary_costs(view, settings, plane)[23:38, 23:38]
    np.testing.assert_allclose(guided.costs(plane, _REGION), expected, atol=0.01)
    bilateral.costs(plane, _REGION)  # its weights serve all the planes of a cell

    call = seconds(partial(guided.raw_costs, plane, (3, 3, 4, 4)), times)
    raw = seconds(partial(guided.raw_costs, plane, _AREA), times)
    filtered = seconds(partial(guided.costs, plane, _REGION), times)
    weighed = seconds(partial(bilateral.costs, plane, _REGION), times // 10 + 1)
    return {
        "raw cost": (raw - call) / 55**2,
        "guided filter": (filtered - raw) / 55**2,
        "bilateral filter": (weighed - raw) / 15**2,
    }


def _cut(view: View, settings: Settings, times: int) -> dict[str, float]:
    """A hopeless move ends with its graph. With one pixel that gains, it takes all the sweeps."""
    visit = Visit(_CELL, Rule.CUT, 0, (Step(Proposer.PROPAGATION),))
    space = HostLabeling(view, settings, ThreadPool(1)).space
    expansion = make_expansion(space._replace(span=Range(-1e6, 1e6), margin=0))
    plan, corners = native.kernels().Visit(*visit[:4]), np.full((_MOVES, 2), 23 + _CELL, np.int32)
    requests, progress = np.zeros((_MOVES, 8), np.int32), np.zeros((_MOVES, 5), np.int32)
    requests[:, :4], requests.view(np.float32)[:, 6] = _REGION, np.arange(1, _MOVES + 1)
    requests[:, 7], progress[:, 1] = np.arange(_MOVES), 1  # each has asked, and its costs are there
    costs, turn = np.ones((_MOVES + 1, 15, 15), np.float32), np.zeros(1, np.int32)

    def moves() -> None:
        turn[0], space.labels[31] = 0, 0
        expansion.advance_cells(
            plan, space.stop, turn, corners, progress.copy(), requests.copy(), costs.ravel(),
            _MOVES, 1, 15**2,
        )  # fmt: skip

    graph = seconds(moves, times // _MOVES + 1)
    assert not space.labels.any()
    costs[:_MOVES, 7, 7] = -100 * np.arange(1, _MOVES + 1)
    whole = seconds(moves, times // _MOVES + 1)
    assert native.interior(space.labels, view.shape[1])[30, 30, 2] == _MOVES
    return {"graph": graph / _MOVES / 15**2, "nine sweeps": (whole - graph) / _MOVES / 15**2}


def _rough_match(view: View) -> dict[str, float]:
    image = Photo(view.image).grey
    present = np.ones(image.shape, bool)
    images, eight_paths = (image, image, present, present), (False, 24, 140, 0, 4)
    match = partial(native.kernels().rough_match, *images, 0, _DISPARITIES, *eight_paths)
    assert np.median(match()[0]) == 0
    return {"rough match": seconds(match, 1) / image.size / _DISPARITIES}


def cycles(context: Context) -> Iterator[Table]:
    scene, settings = same_work(context)
    view, times = left_view(scene, settings), 3 if context.quick else 5000
    rows: dict[str, dict[str, Cell]] = {
        name: {
            "kernel": name,
            "for each": unit,
            "arithmetic limit": operations / _OPERATIONS_A_CYCLE,
            "memory limit": traffic / _BYTES_A_CYCLE,
        }
        for name, (unit, operations, traffic) in _DEMANDS.items()
    }
    for level in native.levels()[::-1]:
        with mock.patch.dict(os.environ, LESTEREO_ISA=level):
            runs = [
                _unary(view, settings, times) | _cut(view, settings, times) | _rough_match(view)
                for _ in range(context.repeats)
            ]
        for name, row in rows.items():
            row[level] = [run[name] * _hertz() for run in runs]
    title = "Nominal cycles on a warm cache; the limits are calculated, for AVX-512"
    yield Table(title, list(rows.values()))
