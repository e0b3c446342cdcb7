"""The proposers of Algorithm 2 and their random numbers: see kernels/common/proposals.h."""

import numpy as np

from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.expansion.schedule import Proposer, Step

Cell = tuple[slice, slice]  # its rows and columns

_WORD = 2**64
_LATTICE_SIDE, _MAX_TRIALS, _INLIER_DISTANCE, _DAMPING = 16, 32, 1, 1e-3
_TARGETS = (Proposer.START, Proposer.SGM_FIT, Proposer.PRIOR_FIT)


class Random:
    """Random numbers from a counter, so that a draw does not depend on who makes it."""

    def __init__(self, key: int, x: int, y: int, step: int) -> None:
        self._counter = _mix(_mix(key + (y << 32 | x)) + step)

    def below(self, limit: int) -> int:
        return (self._next() >> 32) * limit >> 32

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * (self._next() >> 40) / 2**24

    def _next(self) -> int:
        self._counter += 0x9E3779B97F4A7C15
        return _mix(self._counter)


def _mix(value: int) -> int:
    value %= _WORD
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % _WORD
    value = (value ^ value >> 27) * 0x94D049BB133111EB % _WORD
    return value ^ value >> 31


def propose(
    problem: Problem, planes: np.ndarray, cell: Cell, step: Step, random: Random
) -> np.ndarray | None:
    """A plane for the cell. `planes` is H x W x 3."""
    x, y = (side.start + random.below(side.stop - side.start) for side in cell[::-1])
    plane, (low, high) = planes[y, x].astype(float), problem.disparity_range
    if step.proposer in (Proposer.PROPAGATION, Proposer.INHERIT):
        return plane
    if step.proposer == Proposer.RANDOMIZATION:
        old, reach = plane @ (x, y, 1), step.disparity_radius
        disparity = random.between(max(old - reach, low), min(old + reach, high))
        normal = np.append(-plane[:2], 1)
        normal += step.normal_radius * np.linalg.norm(normal) * _direction(random, -1)
        return _through((x, y), disparity, normal)
    if step.proposer == Proposer.RANSAC:
        rows, columns = np.indices(problem.shape)
        current = planes[..., 0] * columns + planes[..., 1] * rows + planes[..., 2]
        return plane if (planes[cell] == plane).all() else ransac(current, cell, random)
    target, maps = _TARGETS.index(Proposer(step.proposer)), problem.targets
    fit = None if maps is None else ransac(maps.numpy()[..., target], cell, random)
    return _start(problem, fit, cell, random) if step.proposer == Proposer.START else fit


def _start(problem: Problem, plane: np.ndarray | None, cell: Cell, random: Random) -> np.ndarray:
    """The fit or a random plane, flattened until every pixel of the cell allows it."""
    first, last = np.array([[side.start, side.stop - 1] for side in cell[::-1]]).T
    (low, high), (x, y) = problem.disparity_range, (first + last) / 2
    if plane is None:
        plane = _through((x, y), random.between(low, high), _direction(random, 0.5))
    disparity = np.clip(plane @ (x, y, 1), low, high)
    room = 0.99 * min(disparity - low, high - disparity)
    swing = abs(plane[:2]) @ ((last - first) / 2 + problem.margin)
    return _through((x, y), disparity, np.append(-plane[:2] * room / max(swing, room, 1e-30), 1))


def _direction(random: Random, lowest_z: float) -> np.ndarray:
    z, angle = random.between(lowest_z, 1), random.between(0, 2 * np.pi)
    return np.append(np.sqrt(1 - z * z) * np.array([np.cos(angle), np.sin(angle)]), z)


def _through(point: tuple[float, float], disparity: float, normal: np.ndarray) -> np.ndarray:
    slopes = -normal[:2] / normal[2]
    return np.append(slopes, disparity - slopes @ point)


def ransac(disparity: np.ndarray, cell: Cell, random: Random) -> np.ndarray | None:
    """LO-RANSAC: the plane that most of the cell agrees on. None if it is all NaN."""
    y, x = np.mgrid[*(slice(s.start, s.stop, -((s.start - s.stop) // _LATTICE_SIDE)) for s in cell)]
    known = ~np.isnan(disparity[y, x])
    places, d = np.stack([x, y, x**0], axis=-1)[known], disparity[y, x][known].astype(float)
    if not len(d):
        return None

    def inliers(plane: np.ndarray) -> np.ndarray:
        return abs(d - places @ plane) < _INLIER_DISTANCE

    best, support = np.array([0, 0, d[random.below(len(d))]]), 0
    for trial in range(1, _MAX_TRIALS + 1):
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
