import numpy as np

from references.common import (
    disparities,
    gaps,
    grid,
    inside,
    nearest,
    present,
    shifted,
    stack,
    under,
    window,
)


def check_sgm(own, other, mask, other_mask, nearer, first, block, scale, limits, *results):
    (x, y), (layer, unique), (disparity, uniqueness) = grid(own), own.transpose(2, 0, 1), results
    found = nearer * (first + layer)
    match = np.intp(np.floor(x - found / block + 0.5))
    neighbours = sum(abs(shifted(layer, *step) - layer) <= 0.75 * block for step in window(1)) - 1
    trusted = inside(own, match) & (abs(nearest(other, match, y)[..., 0] - layer) <= limits[0])
    trusted &= (unique >= limits[1]) & (neighbours >= limits[2])
    trusted &= present(mask, x, y) & present(other_mask, match, y)
    disparity[:], uniqueness[:] = scale * found, unique * trusted


def fit_targets(disparity, uniqueness, prior, nearer, targets):
    trusted = np.where(uniqueness > 0, disparity, np.nan)
    start, prior = trusted.copy(), np.nan if prior is None else prior
    for y, row in enumerate(uniqueness > 0):
        for x, *sides in gaps(row):
            start[y, x] = nearer * (nearer * disparity[y, sides]).min()
    targets[:] = stack(np.where(np.isnan(prior), start, prior), trusted, prior)


def restore_period(planes, period, start, moved):
    step, moved[:] = under(np.where(period > 0, period, np.nan), planes.shape), planes
    periods = (disparities(planes) - under(start, planes.shape)) / step
    moved[..., 2] -= np.where(abs(periods - np.rint(periods)) < 0.15, np.rint(periods) * step, 0)
