"""Two lenses and their pose from a chessboard's corners, with OpenCV's solvers."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.lens import Lens, Size
from lestereo_gpu.core.journal import Report
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.errors import InputError

MODELS = ("pinhole", "rational", "fisheye")
MIN_PAIRS = 4

Corners = Pair[np.ndarray]  # N x 2 in each view
Motion = np.ndarray  # 4 x 4

_FOLDS = 3
# A model is worth it below this fraction of the pinhole's error. The rational one has more to fit.
_MIN_GAINS = {"pinhole": 1.0, "rational": 0.93, "fisheye": 0.97}
_BAD_FACTOR, _BAD_PIXELS = 3.0, 0.6  # a bad pair's error: times the median, and at least
_UNTIL = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 60, 1e-7


class SolvedRig(NamedTuple):
    lenses: Pair[Lens]
    motion: Motion  # from the left camera to the right
    model: str

    def error(self, board: np.ndarray, corners: Corners) -> float:
        """A pair's root mean square error in pixels. The board lies midway between the places that
        the two views give it, so a pair that was not taken at one moment shows."""
        poses = VIEWS.map(lambda view: _locate(self.lenses[view], board, corners[view]))
        points = _move(poses.left, board) + _move(np.linalg.inv(self.motion) @ poses.right, board)
        seen = points / 2, _move(self.motion, points / 2)
        gaps = [self.lenses[view].project(seen[view]) - corners[view] for view in VIEWS]
        return float(np.nan_to_num(np.sqrt(np.mean(np.square(gaps)) * 2), nan=1e6))


class Solution(NamedTuple):
    rig: SolvedRig
    corners: dict[str, Corners]  # of the pairs that were kept, in matching order
    dropped: dict[str, float]  # the others' errors
    held_out: dict[str, float]  # each model's error on pairs that it was not fitted to
    error: float  # in pixels, as a root mean square


def solve_rig(
    board: np.ndarray,
    found: dict[str, Corners],
    orders: list[np.ndarray],
    sizes: Pair[Size],
    models: Sequence[str],
    report: Report,
) -> Solution:
    """`board` holds the corners' places on it, N x 3."""
    best: tuple[float, SolvedRig, dict[str, Corners]] | None = None
    for model in dict.fromkeys(one.replace("rational", "pinhole") for one in models):
        with contextlib.suppress(cv2.error, np.linalg.LinAlgError):
            rig, ordered = _first_guess(board, found, orders, sizes, model)
            middle = float(np.median([rig.error(board, pair) for pair in ordered.values()]))
            best = (middle, rig, ordered) if best is None or middle < best[0] else best
    if best is None:
        raise InputError("no lens fits these photos: show the board at several tilts")
    _, rig, ordered = best
    report(0.2)
    for _ in range(2):  # the second look is no longer disturbed by the bad pairs
        errors = {name: rig.error(board, pair) for name, pair in ordered.items()}
        limit = max(_BAD_FACTOR * float(np.median([*errors.values()])), _BAD_PIXELS)
        kept = {name: ordered[name] for name, error in errors.items() if error <= limit}
        with contextlib.suppress(cv2.error):
            rig = _fit(board, [*kept.values()], sizes, rig.model)

    pairs, held_out = [*kept.values()], {}
    for done, model in enumerate(models):
        report(0.4 + 0.6 * done / len(models))
        with contextlib.suppress(cv2.error, np.linalg.LinAlgError):
            held_out[model] = float(np.mean([*_held_out_errors(board, pairs, sizes, model)]))
    for model in sorted(held_out, key=lambda m: held_out[m] / _MIN_GAINS[m]):
        with contextlib.suppress(cv2.error):
            rig = _fit(board, pairs, sizes, model)
            break
    error = float(np.sqrt(np.mean([rig.error(board, pair) ** 2 for pair in pairs])))
    dropped = {name: error for name, error in errors.items() if name not in kept}
    return Solution(rig, kept, dropped, held_out, error)


def _first_guess(
    board: np.ndarray,
    found: dict[str, Corners],
    orders: list[np.ndarray],
    sizes: Pair[Size],
    model: str,
) -> tuple[SolvedRig, dict[str, Corners]]:
    """Each lens alone, and the pose that most pairs agree on. A pair's right corners are put into
    the order that gives this pose, since a wrong order gives another pose in every pair."""
    lenses = VIEWS.map(lambda v: _fit_lens(board, [p[v] for p in found.values()], sizes[v], model))
    lefts = [_locate(lenses.left, board, pair.left) for pair in found.values()]
    rights = [
        [_locate(lenses.right, board, pair.right[order]) for order in orders]
        for pair in found.values()
    ]
    motions = np.array(rights) @ np.linalg.inv(lefts)[:, None]  # pairs x orders x 4 x 4
    scaled = motions[..., :3, :] / [
        1,
        1,
        1,
        np.median([np.linalg.norm(one[:3, 3]) for one in lefts]),
    ]
    flat = scaled.reshape(-1, 12)
    gaps = np.linalg.norm(flat[:, None] - flat, axis=2).reshape(len(flat), len(found), -1)
    middle = int(gaps.min(axis=2).clip(0, 0.2).sum(axis=1).argmin())
    chosen = gaps[middle].argmin(axis=1)
    ordered = {
        name: Pair(pair.left, pair.right[orders[order]])
        for (name, pair), order in zip(found.items(), chosen, strict=True)
    }
    return SolvedRig(lenses, motions.reshape(-1, 4, 4)[middle], model), ordered


def _held_out_errors(
    board: np.ndarray, pairs: list[Corners], sizes: Pair[Size], model: str
) -> Iterator[float]:
    for fold in range(_FOLDS):
        rig = _fit(board, [p for i, p in enumerate(pairs) if i % _FOLDS != fold], sizes, model)
        yield from (rig.error(board, pair) for pair in pairs[fold::_FOLDS])


def _fit(board: np.ndarray, pairs: list[Corners], sizes: Pair[Size], model: str) -> SolvedRig:
    points = VIEWS.map(lambda view: [pair[view] for pair in pairs])
    lenses = VIEWS.map(lambda view: _fit_lens(board, points[view], sizes[view], model))
    given = *lenses.left[:2], *lenses.right[:2]
    flags = cv2.CALIB_USE_INTRINSIC_GUESS | cv2.CALIB_RATIONAL_MODEL * (model == "rational")
    if model == "fisheye":  # its own stereo solver often gives up, so only the pose is left to find
        rays = VIEWS.map(lambda view: map(lenses[view].rays, points[view]))
        points = rays.map(lambda own: [(one[:, :2] / one[:, 2:]).astype(np.float32) for one in own])
        given, flags = (np.eye(3), np.zeros(5)) * 2, cv2.CALIB_FIX_INTRINSIC
    boards, motion = [board] * len(pairs), np.eye(4)
    found = cv2.stereoCalibrate(boards, *points, *given, sizes.left, flags=flags, criteria=_UNTIL)
    motion[:3, :3], motion[:3, 3:] = found[5:7]
    if model != "fisheye":
        count = 8 if model == "rational" else 5
        lenses = VIEWS.map(
            lambda v: Lens(found[1 + 2 * v], found[2 + 2 * v].ravel()[:count], sizes[v])
        )
    return SolvedRig(lenses, motion, model)


def _fit_lens(board: np.ndarray, corners: list[np.ndarray], size: Size, model: str) -> Lens:
    boards = [board] * len(corners)
    if model != "fisheye":
        flags = cv2.CALIB_RATIONAL_MODEL * (model == "rational")
        found = cv2.calibrateCamera(boards, corners, size, None, None, flags=flags, criteria=_UNTIL)
        return Lens(found[1], found[2].ravel()[: 8 if flags else 5], size)
    names = cv2.fisheye if hasattr(cv2.fisheye, "CALIB_FIX_SKEW") else cv2  # OpenCV 5 moved them
    flags = names.CALIB_RECOMPUTE_EXTRINSIC | names.CALIB_FIX_SKEW
    rows = ([np.float64(one[None]) for one in part] for part in (boards, corners))
    found = cv2.fisheye.calibrate(*rows, size, None, None, flags=flags, criteria=_UNTIL)
    return Lens(found[1], found[2].ravel(), size, fisheye=True)


def _locate(lens: Lens, board: np.ndarray, corners: np.ndarray) -> Motion:
    """From the board's frame to the camera's."""
    rays, motion = lens.rays(corners), np.eye(4)
    flat = np.nan_to_num(rays[:, :2] / rays[:, 2:])
    _, turn, motion[:3, 3:] = cv2.solvePnP(np.float64(board), flat, np.eye(3), None)
    motion[:3, :3] = cv2.Rodrigues(turn)[0]
    return motion


def _move(motion: Motion, points: np.ndarray) -> np.ndarray:
    return np.asarray(points @ motion[:3, :3].T + motion[:3, 3])
