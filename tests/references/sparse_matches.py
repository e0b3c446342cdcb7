import numpy as np

from references.common import along_row, shifted


def _corner(number, spacing, width):
    row, column = divmod(number, (width - 16) // spacing + 1)
    return column * spacing, row * spacing + 2


def row_gradients(grey, features):
    taps = ((u, v) for u in (-2, -1, 1, 2) for v in (-1, 0, 1))
    gradient = sum(np.sign(u) * (2 - abs(v)) * shifted(grey, u, v) for u, v in taps) / 24
    features[:] = np.rint(128 + 127 * gradient / (abs(gradient) + 6))


def window_costs(left, right, spacing, costs):
    for number, place in np.ndindex(costs.shape):
        x, y = _corner(number, spacing, left.shape[1])
        rows = slice(y, y + 16, 2)
        gaps = left[rows, x : x + 16].astype(int) - right[rows, place : place + 16]
        costs[number, place] = abs(gaps).sum()


def _refine(left, gradients, right, x, y):
    """Lucas and Kanade's steps from the pixels (x, y) of the right view. None if they go astray."""
    shift, own = np.zeros(2), left - left.mean()
    for _ in range(4):
        top, down = divmod(shift[1], 1)
        upper, lower = (along_row(right, x + shift[0], y + int(top) + k) for k in (0, 1))
        seen = (1 - down) * upper + down * lower
        seen = (seen - seen.mean()) * np.sqrt(own.var() / (seen.var() + 1e-3))
        shift -= 0.8 * np.linalg.lstsq(gradients, seen - own)[0]
        if abs(shift).max() >= 1.9:
            return None
    return shift if np.mean(seen * own) >= 0.8 * own.var() else None


def match_windows(costs, left, right, spacing, matches):
    (v, u), slopes = np.indices((12, 12)).reshape(2, -1) + 2, np.dstack(np.gradient(left)[::-1])
    for number, row in enumerate(costs):
        (x, y), place = _corner(number, spacing, left.shape[1]), row.argmin()
        gradients = slopes[y + v, x + u] - slopes[y + v, x + u].mean(axis=0)
        covariance = gradients.T @ gradients / len(u)
        is_plain = np.linalg.det(covariance) < 2 * np.trace(covariance) + 1e-3
        matches[0, number] = (np.nan, 0, np.nan, 0) if is_plain else (x + 7.5, y + 7.5, np.nan, 0)
        if not is_plain and row[place] < 0.75 * row[abs(np.arange(len(row)) - place) > 2].min():
            shift = _refine(left[y + v, x + u], gradients, right, place + u, y + v)
            if shift is not None:
                matches[0, number, 2:] = shift + np.array([place, y]) + 7.5
