"""Finds a chessboard's inner corners in a photo. Corners are N x 2, row by row."""

import cv2
import numpy as np

from lestereo_gpu.core.planes import reduced_shape

Board = tuple[int, int]  # inner corners along a row, and rows

_MAX_PIXELS = 1_000_000  # of the copy that is searched
_QUICK = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
_UNTIL = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 40, 0.005


def find_corners(grey: np.ndarray, board: Board) -> np.ndarray | None:
    """`grey` is uint8, H x W. None if the whole board is not found."""
    shape = reduced_shape(grey.shape, _MAX_PIXELS)
    if min(shape) < 4 * min(board):
        return None
    small = cv2.resize(grey, shape[::-1], interpolation=cv2.INTER_AREA)
    is_found, corners = cv2.findChessboardCorners(small, board, flags=_QUICK)
    if not is_found:  # this one is slower, but copes with blur and strong lenses
        is_found, corners = cv2.findChessboardCornersSB(small, board, cv2.CALIB_CB_NORMALIZE_IMAGE)
    if not is_found:
        return None
    grid = (corners.reshape(*board[::-1], 2) + 0.5) * np.divide(grey.shape, shape)[::-1] - 0.5
    spacing = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    radius = int(np.clip(0.35 * spacing, 2, 11 * len(grey) / shape[0]))  # it holds one corner
    points = np.float32(grid.reshape(-1, 1, 2))
    return np.asarray(cv2.cornerSubPix(grey, points, (radius, radius), (-1, -1), _UNTIL)).reshape(
        -1, 2
    )


def board_points(board: Board, square: float) -> np.ndarray:
    """The corners on the board itself, N x 3."""
    y, x = np.indices(board[::-1]).reshape(2, -1)
    return np.column_stack([x, y, 0 * x]).astype(np.float32) * np.float32(square)


def orders(board: Board) -> list[np.ndarray]:
    """The orders in which a detector may list the corners: from any of the board's four."""
    grid = np.arange(board[0] * board[1]).reshape(board[::-1])
    grids = [grid, grid[::-1, ::-1], grid[::-1], grid[:, ::-1]]
    return [one.ravel() for one in grids + [one.T for one in grids if board[0] == board[1]]]
