import numpy as np

from references.common import (
    DEPTH_STEP,
    disparities,
    extremes,
    grid,
    nearest,
    plane_at,
    stack,
    under,
)
from references.energy import raw_costs


def warp_labels(previous, motion, unchanged, planes):
    (x, y), (height, width) = grid(planes), planes.shape[:2]
    u, v, w = np.tensordot(np.reshape(motion, (3, 3)), [x, y, x**0], 1)
    u, v = u / w, v / w
    planes[:] = nearest(previous, np.intp(u + 0.5), np.intp(v + 0.5))
    planes[..., 2] = plane_at(planes, u - x, v - y)
    was_seen = (u > -0.5) & (u < width - 0.5) & (v > -0.5) & (v < height - 0.5)
    planes[~(was_seen & under(unchanged, planes.shape))] = 0, 0, np.nan


def compare_planes(cost, disparity, valid, earlier, rises):
    other = disparities(earlier)
    rise = raw_costs(cost, np.nan_to_num(other)) - raw_costs(cost, disparity)
    rises[:] = (stack(1, rise) * (valid & ~np.isnan(other))[..., None])[::2, ::2]


def hold_planes(matched, disparity, earlier, rises, margin, blend, planes):
    (x, y), other, (low, high) = grid(planes), disparities(earlier), extremes(disparity, 2)
    weight, rise = rises[y // 2, x // 2].transpose(2, 0, 1)
    stands, gap = ~np.isnan(other) & (rise <= margin * (weight + 0.05)), other - disparity
    is_moved_edge = (high - low > DEPTH_STEP) & (other > low - 1) & (other < high + 1)
    planes[:] = np.where((stands & (abs(gap) > 1) & ~is_moved_edge)[..., None], earlier, matched)
    planes[..., 2] += np.where(stands & (abs(gap) <= 1), blend * gap, 0)
