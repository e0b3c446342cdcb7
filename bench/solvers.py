"""Our min-cut solver and PyMaxflow on the same graphs."""

from collections.abc import Callable, Iterator
from functools import partial
from unittest import mock

import numpy as np

from bench.context import Context
from bench.kernels import seconds
from bench.output import Table
from bench.replay import solve_left_view
from bench.speed import same_work
from lestereo_gpu.device import native
from lestereo_gpu.expansion.cpu import pymaxflow_solver
from lestereo_gpu.matching.backend import cpu_backend


def compare(context: Context) -> Iterator[Table]:
    (scene, settings), graphs, random = same_work(context), [], np.random.default_rng(0)
    ours, theirs = native.kernels().solve_graph, pymaxflow_solver.source_side

    def keep_some(graph: np.ndarray) -> np.ndarray:
        if random.random() < 0.02:
            graphs.append(graph)
        return ours(graph) > 0

    with mock.patch.object(pymaxflow_solver, "source_side", keep_some):
        settings = settings.replace(solver="pymaxflow", pool="threads", workers=1)
        solve_left_view(scene, settings, cpu_backend(settings))
    differing = sum(not np.array_equal(ours(graph) > 0, theirs(graph)) for graph in graphs)
    if differing > 0.02 * len(graphs):  # a few are ties within rounding
        raise RuntimeError(f"the solvers disagree on {differing} of {len(graphs)} graphs")

    def search_alone(graph: np.ndarray) -> float:
        return seconds(pymaxflow_solver.build(graph)[0].maxflow, 1)

    timers: dict[str, Callable[[np.ndarray], float]] = {
        "ours": lambda graph: seconds(partial(ours, graph), 1),
        "PyMaxflow's search": search_alone,
        "PyMaxflow with its set-up": lambda graph: seconds(partial(theirs, graph), 1),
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
