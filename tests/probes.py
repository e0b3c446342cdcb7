"""Single kernels run on data from the host."""

from collections.abc import Sequence

import numpy as np

from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.expansion.cuda.labels import DeviceLabels
from lestereo_gpu.expansion.cuda.moves import Graphs, MoveBatch, MovePlan
from lestereo_gpu.expansion.cuda.tiling import Cutting, cell_batches, node_stride
from lestereo_gpu.expansion.grid import STEPS, neighbour_slices
from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.expansion.schedule import Visit
from lestereo_gpu.matching.selftest.expansion import pack_moves
from lestereo_gpu.settings import Settings

# These are in kernels/device/graph.cuh: two stages of a cut, and the bits of a node's mark.
CUTTING, BOUNDED = 1, 3
EXCESS, DEFICIT, CUT_OFF = 1 << 8, 1 << 9, 2**32 - (1 << 11)


def device_proposals(gpu: CudaDevice, problem: Problem, visit: Visit, group: int) -> np.ndarray:
    """Steps x cells x 3, for one disjoint group, from the problem's planes; NaN for no move."""
    found, settings = [], Settings()
    with gpu.stream.active():
        plan = MovePlan(gpu.stream.shared_bytes, problem.level, settings, visit, problem.shape)
        labels, bounded = DeviceLabels(gpu, problem, settings), Array(np.zeros(1, np.int32))
        count, *where = cell_batches(visit, problem.shape, 10**6)[group]
        batch = MoveBatch(gpu, labels, plan, count, bounded)
        for turn in range(len(visit.steps)):
            batch.bind_propose(visit, turn)(count, *where)
            (moves,) = gpu.stream.download(batch.moves)()
            found.append(np.where(moves[:, 2:3], moves.view(np.float32)[:, 4:7], np.nan))
    return np.array(found)


def device_sides(
    gpu: CudaDevice, graphs: Sequence[np.ndarray], how: Cutting
) -> list[np.ndarray | None]:
    """The source's side of each graph, cut as one batch; None where the cut is unfinished. A graph
    is as `reference.graph.move_graph` gives it."""
    count, neighbours = len(graphs), len(graphs[0]) - 1
    fields = np.zeros((count, how.nodes, 1 + neighbours), np.float32)

    def grid(nodes: np.ndarray, graph: np.ndarray) -> np.ndarray:
        height, width = graph.shape[1:]
        stride = node_stride(width, neighbours)
        return nodes[: height * stride].reshape(height, stride, -1)[:, :width]

    for nodes, graph in zip(fields, graphs, strict=True):
        grid(nodes, graph)[..., 0] = graph[0]
        for k, step in enumerate(STEPS[:neighbours], 1):
            inside, _ = neighbour_slices(*step, *graph.shape[1:])
            grid(nodes, graph)[..., k][inside] = graph[k][inside]
    excess, arcs = fields[..., 0], np.ascontiguousarray(fields[..., 1:])
    balances = excess - arcs.sum(axis=-1)
    marks = (arcs > 0) @ (1 << np.arange(neighbours))
    marks = (marks | EXCESS * (excess > 0) | DEFICIT * (excess < 0)).astype("u4")
    progress = np.tile(np.array([CUTTING, 0], np.int32), (count, 1))
    moves = pack_moves([((0, 0, 0), (0, 0, g.shape[2], g.shape[1])) for g in graphs])

    with gpu.stream.active():
        batch = Graphs(gpu, count, how, neighbours)
        gpu.stream.send(arcs, batch.arcs)
        gpu.stream.send(balances, batch.balances)
        gpu.stream.send(marks, batch.marks)
        gpu.stream.send(progress, batch.progress)
        for launch in batch.bind_cut(regions := gpu.stream.upload(moves)):
            launch(count)
        results, progress, _ = gpu.stream.download(batch.marks, batch.progress, regions)()
    return [
        None if stage in (CUTTING, BOUNDED) else grid(nodes, graph)[..., 0] < CUT_OFF
        for nodes, graph, stage in zip(results, graphs, progress[:, 0], strict=True)
    ]
