"""Single kernels run on data from the host, for the self-test and the tests."""

from collections.abc import Sequence

import numpy as np

from lestereo_gpu.backends.cuda import structs
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.costs import CudaCosts
from lestereo_gpu.backends.cuda.cuts import Graphs
from lestereo_gpu.backends.cuda.labels import DeviceLabels
from lestereo_gpu.backends.cuda.moves import Level, Moves
from lestereo_gpu.backends.cuda.tiling import Cutting, node_stride
from lestereo_gpu.model.smoothness import STEPS, pairs
from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.settings import Settings

Move = tuple[tuple[float, float, float], tuple[int, int, int, int]]  # a plane and its region


def as_requests(moves: Sequence[Move]) -> np.ndarray:
    requests = np.zeros((len(moves), structs.REQUEST_WORDS), np.int32)
    requests[:, :4] = [region for _, region in moves]
    requests.view(np.float32)[:, 4:7] = [plane for plane, _ in moves]
    return requests


def device_costs(card: Card, view: View, settings: Settings, moves: list[Move]) -> list[np.ndarray]:
    """The unary costs of each move, computed as one batch."""
    requests, device = as_requests(moves), CudaCosts(card)
    sizes = (requests[:, 2:4] - requests[:, :2]).tolist()
    width, height = map(max, zip(*sizes, strict=True))
    costs = np.empty((len(moves), width * height), np.float32)
    try:
        device.load(view, settings, len(moves), costs.size, costs.size)
        device.begin_group(len(moves), width, height)
        device.submit(0, requests, width * height)
        device.collect(0, costs.ravel())
    finally:
        device.release()
    return [row[: w * h].reshape(h, w) for row, (w, h) in zip(costs, sizes, strict=True)]


def device_proposals(
    card: Card, view: View, planes: np.ndarray, visit: Visit, corners: np.ndarray
) -> np.ndarray:
    """Steps x cells x 3, for one disjoint group; NaN where there is no move."""
    found = []
    with card.active():
        labels = DeviceLabels(card, view, Settings())
        moves = Moves(card, labels, Level(card, Settings(), visit, view.shape), len(corners))
        card.send(costless := np.pad(planes, [(0, 0), (0, 0), (0, 1)]), labels.array)
        for turn in range(len(visit.steps)):
            moves.proposing(visit, turn, card.upload(corners))(len(corners), 0)
            (requests,) = card.download(moves.requests)
            found.append(np.where(requests[:, 2:3], requests.view(costless.dtype)[:, 4:7], np.nan))
    return np.array(found)


def device_sides(card: Card, graphs: Sequence[np.ndarray], how: Cutting) -> list[np.ndarray | None]:
    """The source's side of each graph, cut as one batch; None where the cut is unfinished. A graph
    is as `model.graph.move_graph` gives it."""
    count, neighbours = len(graphs), len(graphs[0]) - 1
    fields = np.zeros((count, how.nodes, 1 + neighbours), np.float32)

    def grid(nodes: np.ndarray, graph: np.ndarray) -> np.ndarray:
        height, width = graph.shape[1:]
        stride = node_stride(width, neighbours)
        return nodes[: height * stride].reshape(height, stride, -1)[:, :width]

    for nodes, graph in zip(fields, graphs, strict=True):
        grid(nodes, graph)[..., 0] = graph[0]
        for k, step in enumerate(STEPS[:neighbours], 1):
            inside, _ = pairs(*step, *graph.shape[1:])
            grid(nodes, graph)[..., k][inside] = graph[k][inside]
    excess, arcs = fields[..., 0], np.ascontiguousarray(fields[..., 1:])
    balances = excess - arcs.sum(axis=-1)
    marks = (arcs > 0) @ (1 << np.arange(neighbours))
    marks = (marks | structs.EXCESS * (excess > 0) | structs.DEFICIT * (excess < 0)).astype("u4")
    progress = np.tile(np.array([structs.CUTTING, 0], np.int32), (count, 1))
    requests = as_requests([((0, 0, 0), (0, 0, g.shape[2], g.shape[1])) for g in graphs])

    with card.active():
        batch = Graphs(card, count, how, neighbours)
        card.send(arcs, batch.arcs)
        card.send(balances, batch.balances)
        card.send(marks, batch.marks)
        card.send(progress, batch.progress)
        for launch in batch.cutting(regions := card.upload(requests)):
            launch(count)
        results, progress, _ = card.download(batch.marks, batch.progress, regions)
    return [
        None if stage == structs.CUTTING else grid(nodes, graph)[..., 0] < structs.CUT_OFF
        for nodes, graph, stage in zip(results, graphs, progress[:, 0], strict=True)
    ]
