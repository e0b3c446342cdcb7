import numpy as np

from lestereo_gpu.expansion.grid import STEPS
from references.common import (
    DEPTH_STEP,
    colour_distance,
    disparities,
    extremes,
    gaps,
    grid,
    inside,
    nearest,
    plane_at,
    present,
    stack,
)


def plane_disparities(planes, disparity):
    disparity[:] = disparities(planes)


def lr_check(planes, other, mask, other_mask, tolerance, max_averaged, averaged, lr_error, valid):
    (x, y), own, averaged[:] = grid(planes), disparities(planes), planes
    match = np.rint(x - own).astype(int)
    in_view, theirs = inside(planes, match), -own if other is None else nearest(other, match, y)
    lr_error[:] = np.where(in_view, abs(own + theirs), np.inf)
    valid[:] = (lr_error <= tolerance) & present(mask, x, y) & present(other_mask, match, y)
    if other is not None:
        gap = plane_at(planes, match + own, y) + theirs
        averaged[..., 2] -= gap / 2 * (in_view & (abs(gap) <= max_averaged))


def fill_rows(valid, nearer, planes):
    for y, row in enumerate(valid):
        for x, before, after in gaps(row):
            planes[y, x] = min(planes[y, [after, before]], key=lambda p: nearer * plane_at(p, x, y))


def sum_slopes(planes, valid, slopes):
    a, b, _ = planes.transpose(2, 0, 1)
    terms, (x, y) = stack(1, a, b) * (valid & (abs(a) < 0.5))[..., None], 4 * grid(slopes)
    slopes[:] = np.mean([nearest(terms, x + 2 * i, y + 2 * j) for i, j in np.ndindex(2, 2)], axis=0)


def _walk(valid, x, y, dx, dy):
    distance = 1
    while 0 <= (u := x + distance * dx) < valid.shape[1] and 0 <= (v := y + distance * dy) < len(
        valid
    ):
        if valid[v, u]:
            return u, v
        distance += 1 + distance // 6
    return None


def fill_around(valid, slopes, colours, other, nearer, low, high, planes):
    x, y = grid(planes)
    mean = slopes[y // 4, x // 4] + 0.02 * np.dstack([x**0, planes[..., :2]])
    a, b = mean[..., 1] / mean[..., 0], mean[..., 2] / mean[..., 0]
    steadied = stack(a, b, disparities(planes) - a * x - b * y)
    for quad in {(v // 2 * 2, u // 2 * 2) for v, u in np.argwhere(~valid)}:
        holes = quad + np.argwhere(~valid[quad[0] :, quad[1] :][:2, :2])
        (y, x), votes, needed = holes[-1], [], 0
        for u, v in filter(None, (_walk(valid, x, y, *step) for step in STEPS)):
            disparity = plane_at(steadied[v, u], x, y)
            weight = np.exp(-colour_distance(colours[y, x], colours[v, u]) / 30) + 0.005
            in_view = inside(other, match := int(np.floor(x - disparity.clip(low, high) + 0.5)))
            is_exposed = in_view and nearer * (disparity + other[y, match]) > 1
            weight *= 0.01 if not low <= disparity <= high else 0.1 if is_exposed else 1
            needed += weight * (0.32 if in_view else 0.55)
            votes.append((nearer * disparity, weight, *steadied[v, u]))
        if votes:
            votes = np.array(sorted(votes))
            planes[tuple(holes.T)] = votes[np.searchsorted(votes[:, 1].cumsum(), needed), 2:]


def find_depth_edges(disparity, nearer, rim_weight, weights, smooth):
    low, high = extremes(nearer * disparity, 1)
    weights[:] = np.where(nearer * disparity - low > DEPTH_STEP, rim_weight, 1)
    smooth[:] = high - low <= DEPTH_STEP


def clip_planes(before, tolerance, low, high, planes, valid, disparity):
    own = disparities(planes)
    disparity[:] = own.clip(low, high)
    planes[..., 2] += disparity - own
    if before is not None:
        valid &= abs(own - before) <= tolerance
