"""The energy in plain NumPy and double precision: what every kernel is tested against."""

from collections.abc import Sequence

import numpy as np

from lestereo_gpu.model.smoothness import STEPS, pairs
from lestereo_gpu.model.view import FeatureTerm, View, VolumeTerm
from lestereo_gpu.settings import Settings


def raw_costs(view: View, plane: Sequence[float]) -> np.ndarray:
    """Equations 6 and 17, for one plane at every pixel."""
    y, x = np.indices(view.shape)
    disparity = float(plane[0]) * x + float(plane[1]) * y + float(plane[2])
    if isinstance(view.cost, FeatureTerm):
        return view.cost.costs_at(x, y, disparity)
    return _volume_costs(view.cost, disparity)


def _volume_costs(term: VolumeTerm, disparity: np.ndarray) -> np.ndarray:
    last = len(term.costs) - 1
    depth = ((disparity - term.first) * term.direction).clip(0, last)
    layer, fraction = depth.astype(int), depth % 1
    near, far = term.entries(layer), term.entries(np.minimum(layer + 1, last))
    return np.minimum((1 - fraction) * near + fraction * far, term.cap)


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


def bilateral_filter(costs: np.ndarray, image: np.ndarray, reach: int, gamma: float) -> np.ndarray:
    """Equation 3 with the weights of equation 8, which are not normalised."""
    height, width = costs.shape
    total = np.zeros(costs.shape)
    for dy in range(-min(reach, height - 1), min(reach, height - 1) + 1):
        for dx in range(-min(reach, width - 1), min(reach, width - 1) + 1):
            here, there = pairs(dx, dy, height, width)
            total[here] += colour_weights(image[here], image[there], gamma) * costs[there]
    return total


def unary_costs(view: View, settings: Settings, plane: Sequence[float]) -> np.ndarray:
    """The data term of one plane at every pixel."""
    costs = raw_costs(view, plane)
    if settings.aggregation == "bilateral":
        return bilateral_filter(costs, view.image, 2 * settings.radius, settings.gamma)
    return guided_filter(costs, view.image, settings.radius, settings.epsilon)


def pair_costs(
    gap: np.ndarray, step: tuple[int, int], image: np.ndarray, settings: Settings
) -> np.ndarray:
    """Lambda times equations 7 to 9, at each pixel that has a neighbour at `step`. `gap` is that
    pixel's plane minus the neighbour's."""
    here, there = pairs(*step, *image.shape[:2])
    y, x = np.indices(image.shape[:2])
    points = np.stack([x, y, np.ones_like(x)], axis=-1)
    curvature = abs((gap * points[here]).sum(axis=-1)) + abs((gap * points[there]).sum(axis=-1))
    weight = colour_weights(image[here], image[there], settings.gamma)
    weight = settings.smoothness * np.maximum(weight, settings.smoothness_floor)
    return weight * np.minimum(curvature, settings.smoothness_cap)


def smoothness(planes: np.ndarray, image: np.ndarray, settings: Settings) -> np.ndarray:
    """Over all pairs. `planes` may be a stack of labelings."""
    total = np.zeros(planes.shape[:-3])
    for step in STEPS[: settings.neighbors : 2]:
        here, there = pairs(*step, *image.shape[:2])
        gap = planes[..., *here, :].astype(np.float64) - planes[..., *there, :]
        total += pair_costs(gap, step, image, settings).sum(axis=(-2, -1))
    return total


def energy(view: View, settings: Settings, planes: np.ndarray) -> float:
    """Equation 2. It filters the whole image once for each distinct plane, so it is slow."""
    data = 0.0
    for plane in np.unique(planes.reshape(-1, 3), axis=0):
        data += unary_costs(view, settings, plane)[(planes == plane).all(axis=-1)].sum()
    return data + float(smoothness(planes, view.image, settings))
