"""The proposers of Algorithm 2: the twin of kernels/formulas/proposals.h."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from lestereo_gpu.model.random import Random
from lestereo_gpu.model.ransac import Cell, ransac
from lestereo_gpu.model.view import View


class Proposer(IntEnum):
    START = 0
    PROPAGATION = 1
    RANSAC = 2
    RANDOMIZATION = 3
    ROUGH_FIT = 4


class Step(NamedTuple):
    proposer: int
    disparity_radius: float = 0.0
    normal_radius: float = 0.0


def propose(
    view: View, planes: np.ndarray, cell: Cell, step: Step, random: Random
) -> np.ndarray | None:
    """A plane for the cell. `planes` is H x W x 3."""
    x, y = (side.start + random.below(side.stop - side.start) for side in cell[::-1])
    plane, (low, high) = planes[y, x].astype(float), view.span
    if step.proposer == Proposer.PROPAGATION:
        return plane
    if step.proposer == Proposer.RANDOMIZATION:
        old, reach = plane @ (x, y, 1), step.disparity_radius
        disparity = random.between(max(old - reach, low), min(old + reach, high))
        normal = np.append(-plane[:2], 1)
        normal += step.normal_radius * np.linalg.norm(normal) * _direction(random, -1)
        return _through((x, y), disparity, normal)
    if step.proposer == Proposer.RANSAC:
        rows, columns = np.indices(view.shape)
        current = planes[..., 0] * columns + planes[..., 1] * rows + planes[..., 2]
        return plane if (planes[cell] == plane).all() else ransac(current, cell, random)
    fit = None if view.rough is None else ransac(view.rough, cell, random)
    return fit if step.proposer == Proposer.ROUGH_FIT else _start(view, fit, cell, random)


def _start(view: View, plane: np.ndarray | None, cell: Cell, random: Random) -> np.ndarray:
    """The fit or a random plane, flattened until every pixel of the cell allows it."""
    first, last = np.array([[side.start, side.stop - 1] for side in cell[::-1]]).T
    (low, high), (x, y) = view.span, (first + last) / 2
    if plane is None:
        plane = _through((x, y), random.between(low, high), _direction(random, 0.5))
    disparity = np.clip(plane @ (x, y, 1), low, high)
    room = 0.99 * min(disparity - low, high - disparity)
    swing = abs(plane[:2]) @ ((last - first) / 2 + view.margin)
    return _through((x, y), disparity, np.append(-plane[:2] * room / max(swing, room, 1e-30), 1))


def _direction(random: Random, lowest_z: float) -> np.ndarray:
    z, angle = random.between(lowest_z, 1), random.between(0, 2 * np.pi)
    return np.append(np.sqrt(1 - z * z) * np.array([np.cos(angle), np.sin(angle)]), z)


def _through(point: tuple[float, float], disparity: float, normal: np.ndarray) -> np.ndarray:
    slopes = -normal[:2] / normal[2]
    return np.append(slopes, disparity - slopes @ point)
