"""The hot CPU kernels one at a time, and the two solvers on the same graphs."""

import os
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from bench.context import Context
from bench.output import Table
from bench.replay import left_view, solve_left_view
from bench.speed import same_work
from lestereo_gpu import native
from lestereo_gpu.backends.cpu import CpuBackend, host_costs
from lestereo_gpu.model import energy
from lestereo_gpu.optimize import pymaxflow_solver
from lestereo_gpu.optimize.pool import ThreadPool
from lestereo_gpu.optimize.workspace import make_unary


def _seconds(work: Callable[[], object], times: int) -> float:
    started = time.thread_time()
    for _ in range(times):
        work()
    return (time.thread_time() - started) / times


def _hertz() -> float:
    """The nominal clock: virtual machines rarely show the real one."""
    found = re.search(r"cpu MHz\s*: ([0-9.]+)", Path("/proc/cpuinfo").read_text())
    return float(found[1]) * 1e6 if found else 2e9


def cycles(context: Context) -> Iterator[Table]:
    scene, settings = same_work(context)
    view, plane = left_view(scene, settings), (-0.03125, 0.0625, 4.0)
    table = Table("Nominal cycles for each pixel of the filtering region, on a warm cache")
    expected = energy.unary_costs(view, settings, plane)
    for level in native.levels()[::-1]:
        with mock.patch.dict(os.environ, LESTEREO_ISA=level):
            guided, bilateral = (
                make_unary(host_costs(view, s), view.width, s)
                for s in (settings, settings.replace(aggregation="bilateral"))
            )
        for side in (15,) if context.quick else (15, 75):
            region, area = (23, 23, 23 + side, 23 + side), (3, 3, 43 + side, 43 + side)
            np.testing.assert_allclose(
                guided.costs(plane, region), expected[23 : 23 + side, 23 : 23 + side], atol=0.01
            )
            works = {
                "raw cost": partial(guided.raw_costs, plane, area),
                "raw cost and guided filter": partial(guided.costs, plane, region),
                "raw cost and bilateral filter": partial(bilateral.costs, plane, region),
            }
            scale, times = _hertz() / (side + 40) ** 2, 3 if context.quick else 20_000 // side
            row = {
                name: [
                    _seconds(work, times // (20 if "bilateral" in name else 1) + 1) * scale
                    for _ in range(context.repeats)
                ]
                for name, work in works.items()
            }
            table.rows.append({"level": level, "region": side, **row})
    yield table


def solvers(context: Context) -> Iterator[Table]:
    (scene, settings), graphs, random = same_work(context), [], np.random.default_rng(0)
    ours, theirs = native.kernels().solve_graph, pymaxflow_solver.source_side

    def keep_some(graph: np.ndarray) -> np.ndarray:
        if random.random() < 0.02:
            graphs.append(graph)
        return ours(graph) > 0

    with mock.patch.object(pymaxflow_solver, "source_side", keep_some):
        solve_left_view(
            scene, settings.replace(solver="pymaxflow"), CpuBackend(), ThreadPool(1), lambda _: None
        )
    differing = sum(not np.array_equal(ours(graph) > 0, theirs(graph)) for graph in graphs)
    if differing > 0.02 * len(graphs):  # a few are ties within rounding
        raise RuntimeError(f"the solvers disagree on {differing} of {len(graphs)} graphs")

    def search_alone(graph: np.ndarray) -> float:
        return _seconds(pymaxflow_solver.build(graph)[0].maxflow, 1)

    timers: dict[str, Callable[[np.ndarray], float]] = {
        "ours": lambda graph: _seconds(partial(ours, graph), 1),
        "PyMaxflow's search": search_alone,
        "PyMaxflow with its set-up": lambda graph: _seconds(partial(theirs, graph), 1),
    }
    table = Table(f"Microseconds for a graph of the same work on {scene.name}")
    for smaller, side in ((0, 15), (15, 45), (45, 75)):
        if group := [graph for graph in graphs if smaller < max(graph.shape[1:]) <= side]:
            row = {
                name: [1e6 * sum(map(timer, group)) / len(group) for _ in range(context.repeats)]
                for name, timer in timers.items()
            }
            table.rows.append({"region": side, "graphs": len(group), **row})
    yield table
