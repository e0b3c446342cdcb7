"""LO-RANSAC: the twin of kernels/formulas/ransac.h."""

import numpy as np

from lestereo_gpu.model.random import Random

Cell = tuple[slice, slice]  # its rows and columns
_LATTICE_SIDE, _MOST_TRIALS, _INLIER_DISTANCE, _DAMPING = 16, 32, 1, 1e-3


def ransac(disparity: np.ndarray, cell: Cell, random: Random) -> np.ndarray | None:
    """The plane that most of the cell agrees on. None if all of its lattice is NaN."""
    y, x = np.mgrid[*(slice(s.start, s.stop, -((s.start - s.stop) // _LATTICE_SIDE)) for s in cell)]
    known = ~np.isnan(disparity[y, x])
    places, d = np.stack([x, y, x**0], axis=-1)[known], disparity[y, x][known].astype(float)
    if not len(d):
        return None

    def inliers(plane: np.ndarray) -> np.ndarray:
        return abs(d - places @ plane) < _INLIER_DISTANCE

    best, support = np.array([0, 0, d[random.below(len(d))]]), 0
    for trial in range(1, _MOST_TRIALS + 1):
        plane = _sampled(places, d, random)
        for _ in range(2 if inliers(plane).sum() > support else 0):
            before = inliers(plane)
            plane = plane + _least_squares(places[before], (d - places @ plane)[before])
            if inliers(plane).sum() <= before.sum():
                break
        if inliers(plane).sum() > support:
            best, support = plane, inliers(plane).sum()
        if (1 - (support / len(d)) ** 3) ** trial <= 0.05:  # that every sample held an outlier
            break
    return best


def _sampled(places: np.ndarray, d: np.ndarray, random: Random) -> np.ndarray:
    for _ in range(4):
        three = [random.below(len(d)) for _ in range(3)]
        if round(np.linalg.det(places[three])):  # they are not in a line
            return np.linalg.solve(places[three], d[three])
    return np.array([0, 0, d[three[0]]])


def _least_squares(places: np.ndarray, d: np.ndarray) -> np.ndarray:
    moments, middle = np.cov(places[:, :2].T, d, bias=True), places[:, :2].mean(axis=0)
    slopes = np.linalg.solve(moments[:2, :2] + _DAMPING * np.eye(2), moments[:2, 2])
    return np.append(slopes, d.mean() - slopes @ middle)
