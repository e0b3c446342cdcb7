"""The hot CPU kernels one at a time, beside what their arithmetic and memory traffic allow."""

import os
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from references import energy

from bench.context import Context
from bench.output import Cell, Table
from bench.replay import left_problem
from bench.speed import same_work
from lestereo_gpu import Settings
from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.device import native
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import SgmParams
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.expansion.cpu.optimizer import HostLabeling, host_costs
from lestereo_gpu.expansion.cpu.pool import ThreadPool
from lestereo_gpu.expansion.cpu.workspace import make_expansion, make_unary
from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.expansion.schedule import Proposer, Rule, Step, Visit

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
    "pooled cost": ("pixel of 156 x 156", 25 / 16, 16),
    "SGM": ("block, disparity and view", (2 * 10 + 60 / 2) / 16, 8),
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


def _unary(problem: Problem, settings: Settings, times: int) -> dict[str, float]:
    plane, both = (-0.03125, 0.0625, 4.0), (settings, settings.replace(aggregation="bilateral"))
    costs = (host_costs(CpuDevice(), problem, s, ThreadPool(0)) for s in both)
    guided, bilateral = (make_unary(own, problem.level, settings) for own in costs)
    expected = energy.unary_costs(problem, settings, plane)[23:38, 23:38]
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


def _cut(problem: Problem, settings: Settings, times: int) -> dict[str, float]:
    """A hopeless move ends with its graph. With one pixel that gains, it takes all the sweeps."""
    visit = Visit(_CELL, Rule.CUT, 0, (Step(Proposer.PROPAGATION),))
    space = HostLabeling(problem, settings, ThreadPool(1)).space
    expansion = make_expansion(space._replace(disparity_range=Range(-1e6, 1e6), margin=0))
    plan, corners = native.kernels().Visit(*visit), np.full((_MOVES, 2), 23 + _CELL, np.int32)
    moves, progress = np.zeros((_MOVES, 8), np.int32), np.zeros((_MOVES, 5), np.int32)
    moves[:, :4], moves.view(np.float32)[:, 6] = _REGION, np.arange(1, _MOVES + 1)
    moves[:, 7], progress[:, 1] = np.arange(_MOVES), 1  # each has asked, and its costs are there
    costs, turn = np.ones((_MOVES + 1, 15, 15), np.float32), np.zeros(1, np.int32)

    def make_moves() -> None:
        turn[0], space.labels[31] = 0, 0
        expansion.advance_cells(
            plan, space.stop, turn, corners, progress.copy(), moves.copy(), costs.ravel(),
            _MOVES, 1, 15**2,
        )  # fmt: skip

    graph = seconds(make_moves, times // _MOVES + 1)
    assert not space.labels.any()
    costs[:_MOVES, 7, 7] = -100 * np.arange(1, _MOVES + 1)
    whole = seconds(make_moves, times // _MOVES + 1)
    assert native.interior(space.labels, problem.shape[1])[30, 30, 2] == _MOVES
    return {"graph": graph / _MOVES / 15**2, "nine sweeps": (whole - graph) / _MOVES / 15**2}


def _pooled(problem: Problem, times: int) -> dict[str, float]:
    """The largest region of the default's level with blocks of 4 pixels, or all that there is."""
    unary = native.make_unary(CpuDevice().padded_cost(problem.cost), problem.cost.size, 4)
    height, width = (min(side // 4, 39) for side in problem.cost.size)
    pool = partial(unary.costs, (-0.125, 0.25, 4.0), (0, 0, width, height))
    return {"pooled cost": seconds(pool, times // 10 + 1) / (16 * width * height)}


def _sgm(problem: Problem) -> dict[str, float]:
    height, width = (-(-side // 2) for side in problem.cost.size)
    grey, layers = Array(np.zeros((height, width), np.float32)), min(_DISPARITIES, width)
    params = SgmParams(2, Range(0, layers - 1), 4, 48, 2.4, (38, 218, 60, 10))
    match = partial(CpuDevice().sgm, problem.cost, Pair(grey, grey), params)
    return {"SGM": seconds(match, 1) / (2 * height * width * layers)}


def cycles(context: Context) -> Iterator[Table]:
    scene, settings = same_work(context)
    problem, times = left_problem(scene, settings), 3 if context.quick else 5000
    rows: dict[str, dict[str, Cell]] = {
        name: {
            "kernel": name,
            "for each": unit,
            "arithmetic limit": operations / _OPERATIONS_A_CYCLE,
            "memory limit": traffic / _BYTES_A_CYCLE,
        }
        for name, (unit, operations, traffic) in _DEMANDS.items()
    }
    for isa in native.isas()[::-1]:
        with mock.patch.dict(os.environ, LESTEREO_ISA=isa):
            runs = [
                _unary(problem, settings, times)
                | _cut(problem, settings, times)
                | _pooled(problem, times)
                | _sgm(problem)
                for _ in range(context.repeats)
            ]
        for name, row in rows.items():
            row[isa] = [run[name] * _hertz() for run in runs]
    title = "Nominal cycles on a warm cache; the limits are calculated, for AVX-512"
    yield Table(title, list(rows.values()))
