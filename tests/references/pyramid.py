import numpy as np

from lestereo_gpu.expansion.grid import STEPS
from references.common import colour_distance, grid, inside, nearest, plane_at, shifted, stack


def halve_blocks(fine, coarse):
    x, y = 2 * grid(coarse)
    coarse[:] = np.mean([nearest(fine, x + dx, y + dy) for dx, dy in np.ndindex(2, 2)], axis=0)


def pair_weights(colours, neighbours, smoothness, gamma, floor, weights):
    x, y = grid(colours)
    for i, (dx, dy) in enumerate(STEPS[:neighbours:2]):
        weight = np.exp(-colour_distance(colours, shifted(colours, dx, dy)) / gamma).clip(floor)
        weights[..., i] = smoothness * weight * (inside(colours, x + dx) & (y + dy < len(colours)))


def sample_targets(source, ratio, tolerance, targets):
    u, v = ((place + 0.5) * scale - 0.5 for place, scale in zip(grid(targets), ratio, strict=True))
    closest, total, weights = nearest(source, *np.intp(np.floor([u + 0.5, v + 0.5]))), 0, 0
    for i, j in np.ndindex(2, 2):
        corner = nearest(source, *np.intp(np.floor([u + i, v + j])))
        weight = (abs(1 - i - u % 1) * abs(1 - j - v % 1))[..., None]
        weight = weight * (abs(corner - closest) < tolerance)
        total, weights = total + weight * np.nan_to_num(corner), weights + weight
    targets[:] = total / np.where(weights > 0, weights, np.nan)


def inherit_planes(coarse, shift, planes):
    (x, y), side = grid(planes), 1 << shift
    above, origin = coarse[y // side, x // side], 0.5 / side - 0.5
    planes[:] = np.dstack([above[..., :2] / side, plane_at(above, origin, origin)])


def frontal_planes(targets, planes):
    planes[:] = stack(0, 0, np.nan_to_num(targets[..., 0]))


def centre_guide(colours, guide):
    guide[:] = colours / 255 - 0.5


def row_spreads(guide, radius, spreads):
    for y, x in np.ndindex(guide.shape[:2]):
        colours = guide[y, max(x - radius, 0) : x + radius + 1]
        spreads[y, x] = *colours.mean(axis=0), *np.cov(colours.T, bias=True)[np.triu_indices(3)]


def guide_statistics(rows, radius, epsilon, statistics):
    for y, x in np.ndindex(rows.shape[:2]):
        parts = rows[max(y - radius, 0) : y + radius + 1, x]
        size = len(parts) * len(rows[y, max(x - radius, 0) : x + radius + 1])
        within = parts[:, 3:].mean(axis=0)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
        inverse = np.linalg.inv(within + np.cov(parts[:, :3].T, bias=True) + epsilon * np.eye(3))
        statistics[y, x] = *parts[:, :3].mean(axis=0), *inverse[np.triu_indices(3)] / size, 1 / size
