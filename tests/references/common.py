"""What kernels/common/map.h gives the kernels."""

import itertools

import numpy as np

DEPTH_STEP = 1.5


def grid(values):
    """The x and y of each pixel of a map."""
    return np.indices(values.shape[:2])[::-1]


def window(radius):
    """The (dx, dy) of a square window."""
    return list(itertools.product(range(-radius, radius + 1), repeat=2))


def nearest(values, x, y):
    return values[np.clip(y, 0, values.shape[0] - 1), np.clip(x, 0, values.shape[1] - 1)]


def shifted(values, dx, dy=0):
    x, y = grid(values)
    return nearest(values, x + dx, y + dy)


def under(values, shape):
    """The pixels that lie under the centres of a map of that shape."""
    sizes = zip(values.shape[:2], shape[:2], strict=True)
    return values[np.ix_(*((2 * np.arange(new) + 1) * old // (2 * new) for old, new in sizes))]


def inside(values, x):
    return (x >= 0) & (x < values.shape[1])


def present(mask, x, y):
    return True if mask is None else nearest(mask, x, y)


def along_row(values, x, y):
    """Interpolated at fractional columns."""
    whole = np.floor(x).astype(int)
    before, after = (nearest(values, whole + k, y).astype(float) for k in (0, 1))
    return before + (x - whole) * (after - before)


def plane_at(planes, x, y):
    return planes[..., 0].astype(float) * x + planes[..., 1].astype(float) * y + planes[..., 2]


def disparities(planes):
    return plane_at(planes, *grid(planes))


def extremes(values, radius):
    around = [shifted(values, *step) for step in window(radius)]
    return np.min(around, axis=0), np.max(around, axis=0)


def colour_distance(first, second):
    return abs(first - second).sum(axis=-1)


def gaps(row):
    """Each False place of a row, with the nearest True ones before and after it."""
    known = np.flatnonzero(row)
    for x in np.flatnonzero(~row) if len(known) else ():
        after = np.searchsorted(known, x)
        yield x, known[max(after - 1, 0)], known[min(after, len(known) - 1)]


def stack(*channels):
    return np.stack(np.broadcast_arrays(*channels), axis=-1)
