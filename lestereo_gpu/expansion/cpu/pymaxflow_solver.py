"""Minimum cuts by PyMaxflow. It is under the GPL, so this module is imported only when chosen. A
graph is (1 + neighbours) x H x W."""

import maxflow
import numpy as np

from lestereo_gpu.expansion.grid import STEPS, neighbour_slices


def source_side(graph: np.ndarray) -> np.ndarray:
    """The pixels that take the new plane. `graph` holds the excess, then each arc's capacity."""
    network, nodes = build(graph)
    network.maxflow()
    return np.ascontiguousarray(network.get_grid_segments(nodes))


def build(graph: np.ndarray) -> tuple[maxflow.GraphFloat, np.ndarray]:
    excess, arcs = graph[0].astype(np.float64), graph[1:]
    network = maxflow.GraphFloat(excess.size, arcs.size // 2)
    nodes = network.add_grid_nodes(excess.shape)
    # PyMaxflow leaves undecided nodes with the source. Reversing every arc makes them keep their
    # plane, as they do with our solver.
    for k in range(0, len(arcs), 2):
        here, there = neighbour_slices(*STEPS[k], *excess.shape)
        if nodes[here].size:
            ends = nodes[here].ravel(), nodes[there].ravel()
            network.add_edges(*ends, arcs[k + 1][there].ravel(), arcs[k][here].ravel())
    network.add_grid_tedges(nodes, np.maximum(-excess, 0), np.maximum(excess, 0))
    return network, nodes
