import numpy as np

from references.common import disparities, grid


def vote(first, second, third, first_lr_error, first_valid, tolerance, *results):
    (planes, weights, agreed, lr_error, valid), (x, y) = results, grid(first)
    opinions = np.array([first, second, third])
    values = np.array([disparities(one) for one in opinions])
    offsets, spread = values - np.median(values, axis=0), np.ptp(values, axis=0)
    planes[:] = opinions[abs(offsets).argmin(axis=0), y, x]
    planes[..., 2] += offsets.mean(axis=0, where=abs(offsets) < 0.4)
    agreed[:], lr_error[:] = spread <= tolerance, np.maximum(first_lr_error, spread)
    weights[:], valid[:] = np.where(agreed, 1, 0.05), first_valid & agreed
