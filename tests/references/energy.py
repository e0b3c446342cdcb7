"""The energy in plain NumPy and double precision: what every kernel is tested against."""

from collections.abc import Sequence

import numpy as np

from lestereo_gpu.device.cost import Cost, FeatureCost, VolumeCost
from lestereo_gpu.expansion.grid import STEPS, neighbour_slices
from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.settings import Settings


def raw_costs(cost: Cost, disparity: np.ndarray) -> np.ndarray:
    """Equations 6 and 17, for a disparity at each pixel (H x W)."""
    if isinstance(cost, FeatureCost):
        return _feature_costs(cost, disparity)
    return _volume_costs(cost, disparity)


def _feature_costs(cost: FeatureCost, disparity: np.ndarray) -> np.ndarray:
    """The other image's border repeats."""
    own, other = (features.numpy().view(np.int16) for features in (cost.own, cost.other))
    (y, x), last = np.indices(cost.size), cost.size[1] - 1
    match = (x - disparity).clip(0, last)
    before, fraction = match.astype(int), (match % 1)[..., None]
    matched = (1 - fraction) * other[y, before] + fraction * other[y, np.minimum(before + 1, last)]
    gaps = abs(own - matched)
    terms = np.stack([gaps[..., :3].sum(axis=-1), gaps[..., 3]], axis=-1)
    return np.asarray(np.minimum(terms, cost.caps) @ cost.weights)


def _volume_costs(cost: VolumeCost, disparity: np.ndarray) -> np.ndarray:
    (y, x), (layers, _, width) = np.indices(cost.size), cost.volume.shape

    def entries(layer: np.ndarray) -> np.ndarray:
        """Out of view, the nearest column in view stands in."""
        whole = cost.first + cost.direction * layer
        column = x.clip(np.maximum(whole, 0), width - 1 + np.minimum(whole, 0))
        return np.asarray(cost.volume.numpy()[layer, y, column - whole * cost.borrowed])

    depth = ((disparity - cost.first) * cost.direction).clip(0, layers - 1)
    layer, fraction = depth.astype(int), depth % 1
    near, far = entries(layer), entries(np.minimum(layer + 1, layers - 1))
    return np.minimum((1 - fraction) * near + fraction * far, cost.volume_cap)


def pooled_costs(problem: Problem, plane: Sequence[float]) -> np.ndarray:
    """The mean raw cost of each block's sampled pixels, under one plane of the level."""
    block, step = problem.level.block, problem.level.row_step
    y, x = (np.indices(problem.cost.size) - (block - 1) / 2) / block
    costs = raw_costs(problem.cost, float(plane[0]) * x + float(plane[1]) * y + float(plane[2]))
    costs = costs[::step]
    for axis, side in enumerate((block // step, block)):
        starts = np.arange(0, costs.shape[axis], side)
        counts = np.expand_dims(np.diff(starts, append=costs.shape[axis]), 1 - axis)
        costs = np.add.reduceat(costs, starts, axis) / counts
    return costs


def box_mean(values: np.ndarray, radius: int) -> np.ndarray:
    """Over windows that are clipped at the border."""
    for _ in range(2):
        index = np.arange(len(values))
        inside = abs(index[:, None] - index) <= radius
        values = np.tensordot(inside / inside.sum(axis=1, keepdims=True), values, 1).swapaxes(0, 1)
    return values


def guided_filter(costs: np.ndarray, image: np.ndarray, radius: int, epsilon: float) -> np.ndarray:
    """Equations 3 and 4."""
    guide = image.astype(np.float64) / 255
    mean, mean_cost = box_mean(guide, radius), box_mean(costs, radius)
    covariance = box_mean(guide[..., :, None] * guide[..., None, :], radius)
    covariance -= mean[..., :, None] * mean[..., None, :]
    cross = box_mean(guide * costs[..., None], radius) - mean * mean_cost[..., None]
    slope = np.linalg.solve(covariance + epsilon * np.eye(3), cross[..., None])[..., 0]
    offset = mean_cost - (slope * mean).sum(axis=-1)
    return (box_mean(slope, radius) * guide).sum(axis=-1) + box_mean(offset, radius)


def colour_weights(first: np.ndarray, second: np.ndarray, gamma: float) -> np.ndarray:
    """Equation 8."""
    return np.exp(-abs(first.astype(np.float64) - second).sum(axis=-1) / gamma)


def bilateral_filter(costs: np.ndarray, image: np.ndarray, radius: int, gamma: float) -> np.ndarray:
    """Equation 3 with the weights of equation 8, which are not normalised."""
    height, width = costs.shape
    total = np.zeros(costs.shape)
    for dy in range(-min(radius, height - 1), min(radius, height - 1) + 1):
        for dx in range(-min(radius, width - 1), min(radius, width - 1) + 1):
            here, there = neighbour_slices(dx, dy, height, width)
            total[here] += colour_weights(image[here], image[there], gamma) * costs[there]
    return total


def unary_costs(problem: Problem, settings: Settings, plane: Sequence[float]) -> np.ndarray:
    """The data term of one plane at every block."""
    costs, radius = pooled_costs(problem, plane), problem.level.radius
    if not radius:
        return costs
    if settings.aggregation == "bilateral":
        return bilateral_filter(costs, problem.colours.numpy(), 2 * radius, settings.gamma)
    return guided_filter(costs, problem.colours.numpy(), radius, settings.epsilon)


def pair_costs(
    gap: np.ndarray, step: tuple[int, int], problem: Problem, settings: Settings
) -> np.ndarray:
    """Lambda times equations 7 to 9, at each block that has a neighbour at `step`. `gap` is that
    block's plane minus the neighbour's."""
    (here, there), colours = neighbour_slices(*step, *problem.shape), problem.colours.numpy()
    y, x = np.indices(problem.shape)
    points = np.stack([x, y, np.ones_like(x)], axis=-1)
    curvature = abs((gap * points[here]).sum(axis=-1)) + abs((gap * points[there]).sum(axis=-1))
    weight = colour_weights(colours[here], colours[there], settings.gamma)
    floor = min(settings.smoothness_floor * problem.level.block, 1)
    weight = np.maximum(weight, floor) * problem.level.smoothness
    return settings.smoothness * weight * np.minimum(curvature, settings.smoothness_cap)


def smoothness(planes: np.ndarray, problem: Problem, settings: Settings) -> np.ndarray:
    """The pairwise term over all pairs. `planes` is h x w x 3, or a stack of such labelings."""
    total = np.zeros(planes.shape[:-3])
    for step in STEPS[: settings.neighbors : 2]:
        here, there = neighbour_slices(*step, *problem.shape)
        gap = planes[..., *here, :].astype(np.float64) - planes[..., *there, :]
        total += pair_costs(gap, step, problem, settings).sum(axis=(-2, -1))
    return total


def energy(problem: Problem, settings: Settings, planes: np.ndarray) -> float:
    """Equation 2. It computes the whole image's costs for each distinct plane, so it is slow."""
    data = 0.0
    for plane in np.unique(planes.reshape(-1, 3), axis=0):
        data += unary_costs(problem, settings, plane)[(planes == plane).all(axis=-1)].sum()
    return data + float(smoothness(planes, problem, settings))
