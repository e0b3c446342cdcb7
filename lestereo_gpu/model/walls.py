"""Plain walls, on which each view has settled on wrong planes of its own.

Such an area gets one plane: the one that the sure pixels in and around it agree on. That is often
a plane which the scene shows elsewhere, as a poster does for its wall.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.model.consistency import matches_in
from lestereo_gpu.model.features import derivative
from lestereo_gpu.model.maps import RawMaps, enlarged
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo, shrink
from lestereo_gpu.model.planes import disparities
from lestereo_gpu.model.support import shared_detail
from lestereo_gpu.model.view import FeatureTerm

_MOST_PIXELS = 400_000  # of the copy that areas are found in, and that these sizes refer to
_SMALLEST_AREA, _RIM = 1000, 4
_PLAIN = 1.0  # grey levels a pixel
_MOST_VALID = 0.7  # of an area; where the views agree more, they know better
_SURE = 0.85
_TOLERANCE = 0.5  # of disparity
_SAMPLES, _TRIALS, _SCENE_PLANES = 1500, 60, 16
_UNSURE_WEIGHT, _RIM_WEIGHT = 0.02, 0.5
_HIDING_WEIGHT = 3  # against a plane that would hide a sure pixel
_SCENE_WEIGHT = 2  # for a plane that has support elsewhere
_LEAST_AGREEMENT, _MOST_COST = 0.4, 1.05  # the second, over that of the planes that it replaces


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


def with_walls(
    planes: np.ndarray,
    valid: np.ndarray,
    raw: RawMaps,
    features: Callable[[Pair[Photo]], FeatureTerm],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The planes, the pixels that are still valid, and those that need no filling."""
    disparity, known = disparities(planes), valid
    if not (areas := list(_disputed_areas(raw.photos.left, valid, matches_in(disparity)))):
        return planes, valid, known
    sure = valid & (enlarged(shared_detail(raw.photos, disparity, valid), valid.shape) > _SURE)
    scale = max(valid.size / _MOST_PIXELS, 1) ** 0.5
    search = _Search(disparity, valid, sure, raw.nearer, _TOLERANCE * scale)
    scene, term = search.scene_planes(planes), features(raw.photos)
    planes, valid, known = planes.copy(), valid.copy(), valid.copy()
    for inside, rim in areas:
        if (plane := search.best_plane(inside, rim, scene)) is None:
            continue
        y, x = np.divmod(inside[~sure.flat[inside]], valid.shape[1])
        old, new = disparity[y, x], plane[0] * x + plane[1] * y + plane[2]
        moved = valid[y, x] & (abs(new - old) > search.tolerance / 2)
        if moved.any():  # the images have the last word
            before, after = (term.costs_at(x, y, d)[moved].mean() for d in (old, new))
            if after > _MOST_COST * before:
                continue
        planes[y, x], known[y, x] = plane, True
        valid[y, x] &= abs(new - old) <= 2 * search.tolerance
    return planes, valid, known


def _disputed_areas(
    photo: Photo, valid: np.ndarray, in_view: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each as the flat indices of its pixels, and of those in a rim around it."""
    smooth = cv2.GaussianBlur(shrink(photo.grey, _MOST_PIXELS), (5, 5), 1)
    change = abs(derivative(smooth, 1, 0)) + abs(derivative(smooth, 0, 1))
    plain = (change < _PLAIN) & photo.present_at(smooth.shape)
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(plain.view(np.uint8), connectivity=4)
    labels, reach = enlarged(labels, valid.shape), round(_RIM * len(valid) / len(smooth))
    agreed, seen = (np.bincount(labels[mask], minlength=len(boxes)) for mask in (valid, in_view))
    disputed = (boxes[:, cv2.CC_STAT_AREA] > _SMALLEST_AREA) & (agreed <= _MOST_VALID * seen)
    for label in np.flatnonzero(disputed[1:]) + 1:
        area = labels == label
        grown = cv2.dilate(area.view(np.uint8), None, iterations=reach) > 0
        yield np.flatnonzero(area), np.flatnonzero(grown & ~area)


class _Search:
    def __init__(
        self,
        disparity: np.ndarray,
        valid: np.ndarray,
        sure: np.ndarray,
        nearer: int,
        tolerance: float,
    ) -> None:
        self._disparity, self._valid, self._sure = disparity, valid.ravel(), sure.ravel()
        self._nearer, self.tolerance, self._random = nearer, tolerance, np.random.default_rng(0)

    def scene_planes(self, planes: np.ndarray) -> np.ndarray:
        """Those that the most sure pixels lie on."""
        pixels = self._random.permutation(np.flatnonzero(self._sure))[: 2 * _SAMPLES]
        points, found = self._points(pixels), np.empty((0, 3))
        trials = planes.reshape(-1, 3)[pixels[: 4 * _TRIALS]]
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
        y, x = np.divmod(pixels, self._disparity.shape[1])
        ones = np.ones(len(pixels))
        return Points(np.stack([x, y, ones], axis=1), self._disparity[y, x], ones)
