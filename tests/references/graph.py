"""A move's graph: the twin of kernels/cpu/graph.h and common/pairs.h."""

import numpy as np

from lestereo_gpu.expansion.grid import STEPS, neighbour_slices
from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.settings import Settings
from references.energy import pair_costs

REFUSAL = -1e30  # the excess of a pixel that does not allow the plane


def allows(problem: Problem, plane: np.ndarray) -> np.ndarray:
    (y, x), (a, b, c) = np.indices(problem.shape), plane.astype(float)
    low, high = problem.disparity_range.widened(-problem.margin * (abs(a) + abs(b)))
    return (a * x + b * y + c >= low) & (a * x + b * y + c <= high)


def move_graph(
    problem: Problem, settings: Settings, labels: np.ndarray, new: np.ndarray, region: np.ndarray
) -> np.ndarray:
    """Each pixel's excess, then its arc to each neighbour, for a move in the mask `region`.

    `labels` and `new` are H x W x 4: a plane and its unary cost. All of `new` has one plane.
    """
    graph, gaps = np.zeros((1 + settings.neighbors, *problem.shape)), (labels - new)[..., :3]
    graph[0] = np.where(gaps.any(axis=-1), (labels - new)[..., 3], 0)
    for arcs, step in zip(graph[1:], STEPS, strict=False):
        here, there = neighbour_slices(*step, *problem.shape)
        # The pair's cost as it is, if only this pixel keeps its plane, and if only the other does.
        cases = np.array([gaps[here] - gaps[there], gaps[here], gaps[there]])
        now, kept, other_kept = pair_costs(cases, step, problem, settings)
        least = now - other_kept
        credit = np.where(region[there], np.clip(now / 2, least, kept), least)
        graph[0][here] += credit
        arcs[here] = credit - least
    graph[0][~allows(problem, new[0, 0, :3])] = REFUSAL
    return graph
