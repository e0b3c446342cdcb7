"""Plain walls, on which each view has settled on wrong planes of its own.

Such an area gets one plane: the one that the sure pixels in and around it agree on. That is often
a plane which the scene shows elsewhere, as a poster does for its wall.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.model.features import derivative
from lestereo_gpu.model.maps import Maps, enlarged
from lestereo_gpu.model.photo import Photo, Sketch, shrink
from lestereo_gpu.model.view import FeatureTerm

Sampler = Callable[..., list[np.ndarray]]  # as `maps.sampled`

_MOST_PIXELS = 400_000  # of the copy that areas are found in, and that these sizes refer to
_SMALLEST_AREA, _RIM, _MOST_WALLS = 1000, 4, 255
_PLAIN = 1.0  # grey levels a pixel
_MOST_VALID = 0.7  # of an area; where the views agree more, they know better
_SURE = 0.85
_TOLERANCE = 0.5  # of disparity
_SAMPLES, _TRIALS, _SCENE_PLANES = 1500, 60, 16
_UNSURE_WEIGHT, _RIM_WEIGHT = 0.02, 0.5
_HIDING_WEIGHT = 3  # against a plane that would hide a sure pixel
_SCENE_WEIGHT = 2  # for a plane that has support elsewhere
_LEAST_AGREEMENT, MOST_COST = 0.4, 1.05  # the second, over that of the planes that it replaces


class Points(NamedTuple):
    at: np.ndarray  # N x 3: x, y and 1
    disparity: np.ndarray
    weight: np.ndarray

    def errors(self, planes: np.ndarray) -> np.ndarray:
        return planes @ self.at.T - self.disparity

    def refitted(self, planes: np.ndarray, tolerance: float) -> np.ndarray:
        """Least squares over each plane's inliers."""
        inliers = (abs(self.errors(planes)) < tolerance) * self.weight
        products = (self.at[:, :, None] * self.at[:, None]).reshape(-1, 9)
        normal = (inliers @ products).reshape(-1, 3, 3) + np.diag([1, 1, 1e-6])
        return np.linalg.solve(normal, (inliers * self.disparity @ self.at)[..., None])[..., 0]


class Walls(NamedTuple):
    areas: np.ndarray  # uint8, reduced: the number of a pixel's wall, from 1; else 0
    sure: np.ndarray  # bool, reduced: where valid pixels keep their planes
    planes: np.ndarray  # float32, N x 3
    tolerance: float


def find_walls(
    photo: Photo, maps: Maps, nearer: int, sampled: Sampler, support: Callable[[], np.ndarray]
) -> Walls | None:
    """It reads the maps only through `sampled`, on a lattice, so they may lie on a device.
    `support` gives their shared detail."""
    labels, sizes = _plain_areas(photo.sketch)
    if not (large := np.flatnonzero(sizes[1:] > _SMALLEST_AREA) + 1).size:
        return None
    lattice = enlarged(labels, shape := tuple(-(-side // 2) for side in labels.shape))
    valid, gap = sampled(shape, maps.valid, maps.gap)
    agreed, seen = (np.bincount(lattice[m], minlength=len(sizes)) for m in (valid, gap < np.inf))
    if not (disputed := large[agreed[large] <= _MOST_VALID * seen[large]][:_MOST_WALLS]).size:
        return None

    planes, detail = sampled(shape, maps.planes, support())
    tolerance = _TOLERANCE * max(math.prod(photo.shape) / _MOST_PIXELS, 1) ** 0.5
    search = _Search(planes, photo.shape, valid, valid & (detail > _SURE), nearer, tolerance)
    scene, numbers, found = search.scene_planes(), np.zeros(len(sizes), np.uint8), []
    for label in disputed:
        area = lattice == label
        rim = (cv2.dilate(area.view(np.uint8), None, iterations=_RIM // 2) > 0) & ~area
        if (
            plane := search.best_plane(np.flatnonzero(area), np.flatnonzero(rim), scene)
        ) is not None:
            found.append(plane)
            numbers[label] = len(found)
    if not found:
        return None
    return Walls(numbers[labels], detail > _SURE, np.array(found, np.float32), tolerance)


def with_walls(
    maps: Maps, walls: Walls, term: FeatureTerm
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The planes, the pixels that are still valid, and those that need no filling."""
    planes, valid, known = maps.planes.copy(), maps.valid.copy(), maps.valid.copy()
    areas, sure = (enlarged(part, valid.shape) for part in (walls.areas, walls.sure))
    areas[sure & valid] = 0
    for number, plane in enumerate(walls.planes, 1):
        y, x = np.divmod(np.flatnonzero(areas == number), valid.shape[1])
        old, new = maps.disparity[y, x], plane[0] * x + plane[1] * y + plane[2]
        moved = valid[y, x] & (abs(new - old) > walls.tolerance / 2)
        before, after = (term.costs_at(x[moved], y[moved], d[moved]).sum() for d in (old, new))
        if after <= MOST_COST * before:  # the images have the last word
            planes[y, x], known[y, x] = plane, True
            valid[y, x] &= abs(new - old) <= 2 * walls.tolerance
    return planes, valid, known


def _plain_areas(sketch: Sketch) -> tuple[np.ndarray, np.ndarray]:
    """Their labels, from 1, and the size of each."""
    smooth = cv2.GaussianBlur(shrink(sketch.grey, _MOST_PIXELS), (5, 5), 1)
    change = abs(derivative(smooth, 1, 0)) + abs(derivative(smooth, 0, 1))
    plain = (change < _PLAIN) & sketch.present_at(smooth.shape)
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(plain.view(np.uint8), connectivity=4)
    return labels, boxes[:, cv2.CC_STAT_AREA]


class _Search:
    def __init__(
        self,
        planes: np.ndarray,
        full_shape: tuple[int, int],
        valid: np.ndarray,
        sure: np.ndarray,
        nearer: int,
        tolerance: float,
    ) -> None:
        self._planes, self._valid, self._sure = planes.reshape(-1, 3), valid.ravel(), sure.ravel()
        self._width, self._steps = valid.shape[1], np.divide(full_shape, valid.shape)
        self._nearer, self.tolerance, self._random = nearer, tolerance, np.random.default_rng(0)

    def scene_planes(self) -> np.ndarray:
        """Those that the most sure pixels lie on."""
        pixels = self._random.permutation(np.flatnonzero(self._sure))[: 2 * _SAMPLES]
        points, found = self._points(pixels), np.empty((0, 3))
        trials = self._planes[pixels[: 4 * _TRIALS]]
        for slack in (2, 1.5, 1):
            trials = points.refitted(trials, slack * self.tolerance)
        inliers = abs(points.errors(trials)) < self.tolerance
        while len(found) < _SCENE_PLANES and (counts := inliers.sum(axis=1)).max(initial=0) > 15:
            found = np.vstack([found, trials[counts.argmax()]])
            inliers &= ~inliers[counts.argmax()]
        return found

    def best_plane(self, area: np.ndarray, rim: np.ndarray, scene: np.ndarray) -> np.ndarray | None:
        pixels = np.concatenate([area, rim])
        chosen = self._random.permutation(np.flatnonzero(self._valid[pixels]))[:_SAMPLES]
        if len(chosen) < 30:
            return None
        inside, sure = chosen < len(area), self._sure[pixels[chosen]]
        weight = np.where(sure, 1, _UNSURE_WEIGHT) * np.where(inside, 1, _RIM_WEIGHT)
        points = self._points(pixels[chosen])._replace(weight=weight)
        triples = self._random.choice(len(chosen), (_TRIALS, 3), p=weight / weight.sum())
        triples = triples[abs(np.linalg.det(points.at[triples])) > 0.5]
        own = np.linalg.solve(points.at[triples], points.disparity[triples, None])[..., 0]
        own = points.refitted(points.refitted(own, self.tolerance), self.tolerance)
        if not len(planes := np.vstack([own, scene])):
            return None
        errors = self._nearer * points.errors(planes) / self.tolerance
        scores = ((1 - (errors / 1.5) ** 2).clip(0) - _HIDING_WEIGHT * sure * (errors > 3)) @ weight
        scores[len(own) :] *= _SCENE_WEIGHT
        agreeing = weight[inside & (abs(errors[best := scores.argmax()]) < 2)].sum()
        return planes[best] if agreeing > _LEAST_AGREEMENT * weight[inside].sum() else None

    def _points(self, pixels: np.ndarray) -> Points:
        y, x = np.floor((np.array(np.divmod(pixels, self._width)) + 0.5) * self._steps[:, None])
        at = np.stack([x, y, ones := np.ones(len(pixels))], axis=1)
        return Points(at, (self._planes[pixels] * at).sum(axis=1), ones)
