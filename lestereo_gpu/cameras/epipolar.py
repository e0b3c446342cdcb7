"""A robust fit of two cameras to sparse matches, so that each match lies in one rectified row.

Errors count the pixels of the reduced copies in which the matches were found.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Matrices
from lestereo_gpu.cameras.lens import Lens
from lestereo_gpu.core.pair import VIEWS, Pair

MAX_ERROR = 1.0  # of a match that bears a fit out

_NOISE = 0.3  # of a match, which weighs the matches against what is expected
_SCALES = 16, 8, 4, 2, 1, 1, 0.5, 0.5, 0.5  # of the errors that count, step by step
_USUAL_DRIFT = np.radians(0.5)
_ALONG_X = np.array([[0, 0, 0], [0, 0, -1], [0, 1, 0]])  # the essential matrix of a rectified pair


class Matches(NamedTuple):
    points: Pair[np.ndarray]  # N x 2, in the photos' own pixels
    steps: Pair[float]  # those pixels for each one of the reduced copy

    def rays(self, lenses: Pair[Lens]) -> Pair[np.ndarray]:
        """For each view, 3 x N x 3: the rays, and their change with a step in x and in y."""

        def trace(view: int) -> np.ndarray:
            around = self.points[view] + self.steps[view] * np.eye(3, 2, -1)[:, None]
            rays = lenses[view].rays(around.reshape(-1, 2)).reshape(3, -1, 3)
            rays[1:] -= rays[0]
            return rays

        return VIEWS.map(trace)


class Fit(NamedTuple):
    parameters: np.ndarray
    errors: np.ndarray  # of each match
    deviations: np.ndarray  # of each parameter, as far as the matches tell


def row_errors(rays: Pair[np.ndarray], rotations: Matrices) -> np.ndarray:
    """Each match's distance from its epipolar line, by Sampson's approximation. It is huge where a
    lens has no ray."""
    essential = rotations.left.T @ _ALONG_X @ rotations.right
    left = (rays.left * (rays.right[0] @ essential.T)).sum(axis=2)
    right = (rays.right * (rays.left[0] @ essential)).sum(axis=2)
    slopes = np.sqrt(((left[1:] ** 2).sum(axis=0) + (right[1:] ** 2).sum(axis=0)) / 2 + 1e-30)
    return np.nan_to_num(left[0] / slopes, nan=1e6).clip(-1e6, 1e6)


def parallaxes(rays: Pair[np.ndarray], rotations: Matrices) -> np.ndarray:
    """The angle at which each match's rays meet. It is negative if that is behind the cameras."""
    left, right = (np.arcsin((rays[v][0] @ rotations[v][0]).clip(-1, 1)) for v in VIEWS)
    return np.asarray(np.nan_to_num(left - right))


def fit_robustly(
    errors_of: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    spreads: np.ndarray,
    scales: Sequence[float] = _SCALES,
) -> Fit:
    """Gauss-Newton steps in which ever smaller errors count. Each parameter is expected within its
    spread of zero, which holds it where the matches say nothing."""
    parameters, nudges, stiffness = start, 1e-3 * np.diag(spreads), np.diag((_NOISE / spreads) ** 2)
    for scale in scales:
        errors = errors_of(parameters)
        slopes = np.array([errors_of(parameters + nudge) - errors for nudge in nudges])
        slopes /= 1e-3 * spreads[:, None]
        weighted = slopes / (1 + (errors / scale) ** 2) ** 2
        inverse = np.linalg.pinv(weighted @ slopes.T + stiffness, hermitian=True)
        parameters = parameters - inverse @ (weighted @ errors + stiffness @ parameters)
    return Fit(parameters, errors_of(parameters), _NOISE * np.sqrt(abs(np.diag(inverse))))


def turn(x: float = 0, y: float = 0, z: float = 0) -> np.ndarray:
    """The rotation by a vector of radians."""
    return np.asarray(cv2.Rodrigues(np.array([x, y, z], float))[0])


def with_drift(rotations: Matrices, angles: np.ndarray) -> Matrices:
    """The rotations after the right camera's tilt, and a roll of each. Rows can hardly show a turn
    about the vertical, so that stays."""
    tilt, left, right = angles
    return Pair(turn(z=left) @ rotations.left, turn(x=tilt, z=right) @ rotations.right)


def fit_drift(rays: Pair[np.ndarray], rotations: Matrices) -> Fit:
    """The angles of `with_drift`, for cameras that were calibrated."""

    def errors_of(angles: np.ndarray) -> np.ndarray:
        return row_errors(rays, with_drift(rotations, angles))

    # A wide start finds a large drift, and a narrow one is not led astray by a repeated pattern.
    start, spreads = np.zeros(3), np.full(3, _USUAL_DRIFT)
    fits = (fit_robustly(errors_of, start, spreads, scales) for scales in (_SCALES[3:], _SCALES))
    return max(fits, key=lambda fit: np.count_nonzero(abs(fit.errors) < MAX_ERROR) // 5)
