import numpy as np

from references.common import along_row, grid, under


def _window(x, y, width):
    left = min(max(8 * x - 20, 0), width - 48)
    return slice(8 * y + 1, 8 * y + 8, 2), slice(left, left + 48)


def find_periods(features, longest, max_ratio, periods):
    features, width, periods[:] = features.astype(int), features.shape[1], 0
    for y, x in np.ndindex(periods.shape[:2]):
        rows, columns = _window(x, y, width)
        curve = [
            abs(features - np.roll(features, -shift, axis=1))[rows, columns].mean()
            for shift in range(min(longest, width - columns.stop) + 1)
        ]
        for shift in range(1, len(curve) - 1):
            (before, here, after), peak = curve[shift - 1 : shift + 2], max(curve[:shift])
            lowest = here - abs(before - after) / 2
            if here <= min(before, after) and peak > 16 and lowest < max_ratio * peak:
                offset = (before - after) / max(2 * (max(before, after) - here), 1)
                periods[y, x] = shift + offset, lowest, peak
                break


def match_differences(left, right, disparity, periods, differences):
    (u, v), scale = grid(left), left.shape[1] / disparity.shape[1]
    gaps = abs(along_row(right, u - scale * under(disparity, left.shape), v) - left)
    for y, x in np.ndindex(differences.shape):
        differences[y, x] = gaps[_window(x, y, left.shape[1])].mean() * (periods[y, x, 0] > 0)
