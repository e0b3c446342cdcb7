"""From pairs of photos of a chessboard to a calibration."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, RawCameras
from lestereo_gpu.cameras.chessboard import Board, board_points, find_corners, orders
from lestereo_gpu.cameras.lens import Size
from lestereo_gpu.cameras.rectification import make_rectifiers
from lestereo_gpu.cameras.rig_solver import MIN_PAIRS, MODELS, Corners, Solution, solve_rig
from lestereo_gpu.core.interop import host_array
from lestereo_gpu.core.journal import Callback, Journal, Report
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.matching.inputs import Images
from lestereo_gpu.rigs.calibrated import CalibratedRig, draw_coverage

NamedPair = tuple[str, Callable[[], Images]]  # it is read only if it is looked at

_MAX_SEARCHED, _MAX_SOLVED = 150, 40  # pairs, spread over a long video; more add only time
_MIN_COVERAGE, _MIN_SAFE_PAIRS, _MAX_ERROR = 0.4, 8, 1.0
_MIN_TILT = 0.06  # the spread of the boards' perspective, without which the focal length is open


def calibrate(
    pairs: Iterable[Any],
    *,
    board: Sequence[int] | str,
    square: float,
    lens: str = "auto",
    progress: Callback | None = None,
) -> CalibratedRig:
    """A rig from (left, right) arrays or image files that show a chessboard.

    `board` counts its inner corners, as (9, 6) or "9x6", and `square` is a square's side in metres.
    """

    def name_pair(number: int, pair: Any) -> NamedPair:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError("calibrate takes a list of pairs, each a left and a right image")
        name = f"pair {number}" if hasattr(pair[0], "shape") else str(pair[0])
        return name, lambda: Images(Pair(*pair))

    named = [name_pair(*numbered) for numbered in enumerate(pairs)]
    return calibrate_named(named, board, square, lens, progress)


def calibrate_named(
    pairs: Sequence[NamedPair], board: Any, square: Any, lens: str, progress: Callback | None
) -> CalibratedRig:
    board = _parse_board(board)
    if not isinstance(square, numbers.Real) or not 0 < float(square) < math.inf:
        raise InputError(f"the side of a square must be a positive length, not {square!r}")
    if lens not in ("auto", *MODELS):
        raise InputError(f"the lens must be one of auto, {', '.join(MODELS)}, not {lens!r}")
    journal = Journal(progress or (lambda *_: None), {"finding the board": 3, "solving": 1})
    with journal.stage("finding the board") as report:
        found, sizes, dropped = _find_boards(_spread(pairs, _MAX_SEARCHED), board, report)
    with journal.stage("solving") as report:
        points, models = board_points(board, float(square)), MODELS if lens == "auto" else [lens]
        chosen = dict(_spread([*found.items()], _MAX_SOLVED))
        solution = solve_rig(points, chosen, orders(board), sizes, models, report)
    for name, error in solution.dropped.items():
        dropped[name] = f"it is {error:.1f} px off, so it is blurred or was not taken at one moment"

    (lenses, motion, model), corners = solution.rig, [*solution.corners.values()]
    parts = lenses.map(lambda one: one.matrix), lenses.map(lambda one: one.distortion)
    right_size = None if sizes.left == sizes.right else sizes.right
    pose = motion[:3, :3].copy(), motion[:3, 3].copy()
    raw = RawCameras(*parts, pose, None, model == "fisheye", sizes.left, right_size)
    left, right = make_rectifiers(Calibration("the rig", None, sizes.left, raw), sizes)
    rows = [(left.place(pair.left) - right.place(pair.right))[:, 1] for pair in corners]
    picture, coverage = draw_coverage(corners, sizes)
    journal.tell(*_doubts(solution, coverage, board))
    return CalibratedRig(
        "the calibrated rig",
        size=sizes.left,
        raw=raw,
        lens=model,
        error=solution.error,
        row_error=float(np.sqrt(np.nanmean(np.square(rows)))),
        baseline=float(np.linalg.norm(pose[1])),
        coverage=coverage,
        used=tuple(solution.corners),
        dropped=dropped,
        held_out=solution.held_out,
        warnings=tuple(journal.warnings),
        _picture=picture,
    )


def _parse_board(board: Any) -> Board:
    counts = re.split(r"\s*[xX*,\u00d7]\s*", board.strip()) if isinstance(board, str) else board
    words = [str(count) for count in counts] if np.iterable(counts) else []
    if len(words) != 2 or not all(re.fullmatch("[0-9]{1,2}", w) and int(w) > 2 for w in words):
        raise InputError(
            f"the board is its inner corners, 3 to 99 a side, such as 9x6, not {board!r}"
        )
    return int(words[0]), int(words[1])


def _spread(items: Sequence[Any], count: int) -> list[Any]:
    return [items[i * len(items) // min(count, len(items))] for i in range(min(count, len(items)))]


def _find_boards(
    pairs: list[NamedPair], board: Board, report: Report
) -> tuple[dict[str, Corners], Pair[Size], dict[str, str]]:
    """The corners of each pair that shows the board twice, the photos' sizes, and why the other
    pairs cannot be used."""
    found, dropped, sizes = {}, {}, None
    for done, (name, read) in enumerate(pairs):
        report(done / len(pairs))
        name = name if name not in found and name not in dropped else f"{name} ({done})"
        try:
            rasters = read().select()
        except InputError as error:
            dropped[name] = str(error)
            continue
        own = rasters.map(lambda raster: raster.shape[::-1])
        left = find_corners(_to_grey(rasters.left), board)
        right = None if left is None else find_corners(_to_grey(rasters.right), board)
        if left is None or right is None:
            dropped[name] = (
                f"the board was not found in the {'left' if left is None else 'right'} view"
            )
        elif own != (sizes := sizes or own):
            dropped[name] = "its size is not that of the first pair"
        else:
            found[name] = Pair(left, right)
    if sizes is None or len(found) < MIN_PAIRS:
        example = "".join(f" ({name}: {why})" for name, why in list(dropped.items())[:1])
        raise InputError(
            f"only {len(found)} of {len(pairs)} pairs show a whole board of {board[0]}x{board[1]} "
            f"inner corners{example}, and {MIN_PAIRS} are needed: count corners, not squares"
        )
    return found, sizes, dropped


def _to_grey(raster: Raster) -> np.ndarray:
    grey = np.nan_to_num(host_array(raster.pixels).mean(axis=2, dtype=np.float32), False, 0, 0, 0)
    return np.asarray(cv2.normalize(grey, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U))


def _doubts(solution: Solution, coverage: float, board: Board) -> Iterator[StereoWarning]:
    def perspective(corners: np.ndarray) -> np.ndarray:
        """How much longer one side of the board looks than the opposite one, both ways."""
        a, b, c, d = corners[[0, board[0] - 1, -1, -board[0]]]
        sides = np.linalg.norm([a - b, b - c, c - d, d - a], axis=1)
        return np.asarray(np.log(sides[:2] / sides[2:]))

    if coverage < _MIN_COVERAGE:
        message = (
            f"the boards cover only {coverage:.0%} of a view, so its rim may be rectified badly"
        )
        yield StereoWarning(
            "little-covered", f"{message}: add photos with the board near each corner"
        )
    if (count := len(solution.corners)) < _MIN_SAFE_PAIRS:
        yield StereoWarning("little-covered", f"only {count} pairs were used: take about twenty")
    if np.abs([perspective(pair.left) for pair in solution.corners.values()]).max() < _MIN_TILT:
        message = "the board always faces the camera, which leaves the focal length open: tilt it"
        yield StereoWarning("little-covered", message)
    if solution.error > _MAX_ERROR * max(solution.rig.lenses.left.size[0] / 1280, 1):
        causes = "the board is bent, the photos are blurred, or the cameras moved between them"
        yield StereoWarning("poor-calibration", f"the error is {solution.error:.1f} px: {causes}")
    motion = solution.rig.motion
    if motion[0, 3] > abs(motion[1, 3]) and motion[0, 0] > 0:
        message = "the second camera is on the left: give its photo as the left one when you match"
        yield StereoWarning("views-swapped", message)
