"""Rectifies two photos from their matches alone.

Both cameras are only turned, since free homographies would give the depth a shear and a ramp.
The fit has five angles, the focal lengths, and one coefficient of radial distortion.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras import epipolar
from lestereo_gpu.cameras.calibration import Matrices
from lestereo_gpu.cameras.epipolar import MAX_ERROR, Fit, Matches, turn
from lestereo_gpu.cameras.lens import Lens, Size
from lestereo_gpu.cameras.rectification import (
    Rectifier,
    align_with_baseline,
    frame_views,
    is_quarter_turn,
)
from lestereo_gpu.core.pair import VIEWS, Pair

_MIN_FITTING, _MIN_FRACTION = 25, 0.3  # matches that one geometry must explain
_USUAL_FOCAL = 1.0  # times the longer side
_MAX_FORWARD = np.radians(40)  # between the baseline and the photos' plane
_MIN_PARALLAX = 0.6  # pixels that a mere turn must leave unexplained in a quarter of the matches
_SCALES = 16, 8, 4, 4, 2, 2, 1, 1, 1, 0.5, 0.5, 0.5, 0.5


class SelfCalibration(NamedTuple):
    rectifiers: Pair[Rectifier]  # for a baseline of 1
    degrees: float  # between the two cameras
    is_swapped: bool  # the rays clearly meet behind the cameras
    infinity: float  # the disparity of infinity; it is the least certain part


class NoGeometryError(Exception):
    """The message says why the photos cannot be rectified."""


def self_calibrate(
    matches: Matches, sizes: Pair[Size], focals: Pair[float | None]
) -> SelfCalibration:
    """`focals` are those that are known, in pixels."""
    if (count := len(matches.points.left)) < _MIN_FITTING:
        raise NoGeometryError(f"only {count} points match, so the photos seem unrelated")
    model = _Model(matches, sizes, focals)
    fit = min(map(model.fit, model.starts()), key=model.cost)
    true = abs(fit.errors) < MAX_ERROR
    if true.sum() < max(_MIN_FITTING, _MIN_FRACTION * count):
        raise NoGeometryError(
            f"only {true.sum()} of {count} matches fit one geometry, so the photos are unrelated, "
            "or the scene has moved"
        )
    matches = matches._replace(points=matches.points.map(lambda points: points[true]))
    lenses, rotations = model.lenses(*fit.parameters[5:]), model.rotations(fit.parameters)
    if _left_by_a_turn(matches, lenses) < _MIN_PARALLAX:
        raise NoGeometryError("the camera only turned, or all is too far away: step sideways")
    if abs(np.arcsin(rotations.left[0, 2])) > _MAX_FORWARD:
        raise NoGeometryError("the camera moved forward or back: step sideways")

    angles = np.sort(epipolar.parallaxes(matches.rays(lenses), rotations))
    doubt = 4 * fit.deviations[3] + np.radians(1)
    is_swapped = bool(angles[int(0.9 * len(angles))] < -doubt)
    # The user's order of the photos stands, but one above the other they have none.
    is_on_its_side = is_quarter_turn(rotations.left)
    if angles[len(angles) // 2] < 0 if is_on_its_side else rotations.left[0, 0] < 0:
        rotations = rotations.map(lambda rotation: turn(z=np.pi) @ rotation)
        is_swapped = bool(angles[len(angles) // 10] > doubt)
    is_swapped &= not is_on_its_side

    # The right view is shifted until the scene starts at a small, positive disparity.
    left, right = frame_views(lenses, rotations, 1)
    disparities = (left.place(matches.points.left) - right.place(matches.points.right))[:, 0]
    far, near = np.nanpercentile(disparities, [2, 98])
    margin = (near - far) / 4 + 2
    right.projection[0, 2] += far - margin
    infinity = min(left.projection[0, 2] - right.projection[0, 2], margin * 3 / 4)
    between = np.linalg.norm(cv2.Rodrigues(rotations.right.T @ rotations.left)[0])
    return SelfCalibration(Pair(left, right), float(np.degrees(between)), is_swapped, infinity)


class _Model:
    """The parameters are the baseline's turn about y and z; the right camera's own turn about x, y
    and z; the logarithms of the focal length and of the zoom between the photos; the distortion."""

    def __init__(self, matches: Matches, sizes: Pair[Size], focals: Pair[float | None]) -> None:
        self._matches, self._sizes, known = matches, sizes, all(focals)
        self._focals = VIEWS.map(lambda view: focals[view] or _USUAL_FOCAL * max(sizes[view]))
        if focals.left and not known:
            self._focals = Pair(focals.left, focals.left * max(sizes.right) / max(sizes.left))
        is_alike = sizes.left == sizes.right and focals.left == focals.right
        lens = 0.02 if focals.left else 0.3, 0.01 if is_alike else 0.05 if known else 0.3, 0.03
        self._spreads = np.array([0.1, 0.3, 0.1, 0.1, 0.3, *lens])
        self._rays = functools.lru_cache(8)(lambda *lens: matches.rays(self.lenses(*lens)))

    def lenses(self, focal: float, zoom: float, distortion: float) -> Pair[Lens]:
        def lens(view: int) -> Lens:
            own = self._focals[view] * np.exp(np.clip(focal + zoom * view, -3, 3))
            cx, cy = np.subtract(self._sizes[view], 1) / 2
            matrix = np.array([[own, 0, cx], [0, own, cy], [0, 0, 1]])
            return Lens(matrix, np.array([distortion, 0, 0, 0, 0]), self._sizes[view])

        return VIEWS.map(lens)

    def rotations(self, parameters: np.ndarray) -> Matrices:
        """The tilt between the cameras is shared out, so that both photos stay in view."""
        left, right = turn(0, *parameters[:2]), turn(*parameters[2:5])
        return Pair(left, left @ right).map(lambda one: turn(x=-parameters[2] / 2) @ one)

    def fit(self, start: np.ndarray) -> Fit:
        def errors_of(parameters: np.ndarray) -> np.ndarray:
            return epipolar.row_errors(self._rays(*parameters[5:]), self.rotations(parameters))

        is_close = np.median(abs(errors_of(start))) < 2
        return epipolar.fit_robustly(errors_of, start, self._spreads, _SCALES[4 * int(is_close) :])

    def cost(self, fit: Fit) -> float:
        """A plane fits two geometries equally well, and then the one with less turning wins."""
        surprise = np.log1p((fit.parameters / self._spreads) ** 2).sum()
        return float(np.log1p((fit.errors.clip(-2, 2) / 0.5) ** 2).mean() + 0.02 * surprise)

    def starts(self) -> Iterator[np.ndarray]:
        """A step to the side or upwards with the turn and zoom that the matches show, and the pose
        of their essential matrix."""
        threshold = self._matches.steps.left / self._focals.left
        left, right = (rays[0, :, :2] / rays[0, :, 2:] for rays in self._rays(0, 0, 0))
        similar, _ = cv2.estimateAffinePartial2D(right, left, ransacReprojThreshold=20 * threshold)
        (a, _, _), (b, _, _) = np.eye(2, 3) if similar is None else similar
        zoom = -np.log(max(np.hypot(a, b), 0.1))
        zoom *= abs(zoom) > 0.1 or self._spreads[6] > 0.1  # a slanted scene looks like a small one
        for roll in (0, np.pi / 2):
            yield np.array([0, roll, 0, 0, np.arctan2(b, a), 0, zoom, 0])

        for own in {0, zoom}:
            given = left, right * np.exp(-own), np.eye(3)
            essential, kept = cv2.findEssentialMat(*given, cv2.RANSAC, 0.999, threshold)
            if essential is not None and len(essential) >= 3:
                _, between, shift, _ = cv2.recoverPose(essential[:3], *given, mask=kept)
                along = align_with_baseline(between, shift.ravel()).left[0]
                along *= np.sign(along[0]) or 1
                axis = np.cross(along, [1, 0, 0])
                axis *= np.arccos(min(along[0], 1)) / max(np.linalg.norm(axis), 1e-9)
                yield np.array([*axis[1:], *cv2.Rodrigues(between.T)[0].ravel(), 0, own, 0])


def _left_by_a_turn(matches: Matches, lenses: Pair[Lens]) -> float:
    """The upper quartile of the errors, in reduced pixels, if the camera only turned."""

    def errors_of(parameters: np.ndarray) -> np.ndarray:
        def zoomed(view: int) -> Lens:
            matrix = lenses[view].matrix.copy()
            matrix[:2, :2] *= np.exp(np.clip(parameters[3] + view * parameters[4], -1, 1))
            return lenses[view]._replace(matrix=matrix, distortion=parameters[5] * np.eye(5)[0])

        rays = zoomed(1).rays(matches.points.right) @ (turn(*parameters[:3]) @ rough).T
        errors = (zoomed(0).project(rays) - matches.points.left) / matches.steps.left
        return np.nan_to_num(errors.ravel(), nan=1e6)

    left, right = VIEWS.map(lambda view: lenses[view].rays(matches.points[view]))
    u, _, v = np.linalg.svd(np.nan_to_num(left).T @ np.nan_to_num(right))
    rough = u @ np.diag([1, 1, np.linalg.det(u @ v)]) @ v
    fit = epipolar.fit_robustly(errors_of, np.zeros(6), np.array([0.1] * 3 + [0.2, 0.05, 0.02]))
    return float(np.percentile(np.hypot(*fit.errors.reshape(-1, 2).T), 75))
