"""Finds the black or smeared borders that rectifying, or an endoscope's ring, leaves in an image.

Each side is turned to the top, and a border is a depth for each of its columns. What tells it from
the scene is that it runs along much of the side, and ends in a step on a smooth curve. A side is h
x w, and depths are vectors of w.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.core.forks import delaying_forks
from lestereo_gpu.core.planes import dilate
from lestereo_gpu.stages.types import Thumbnail

_MIN_SIDE = 24
_MIN_LENGTH = 0.12  # of a side
_MIN_LEFT = 0.03  # of the image; with less it is a dark image, not a border
_BLENDED = 2  # pixels that resampling has mixed with a border

# These grey values are fractions of the image's white.
_BLACK, _LIFTED_BLACK, _DARK_NOISE = 0.01, 0.1, 0.02  # of a fill; at most, of a sensor in the dark
_RINGING, _RINGING_RADIUS = 0.06, 16  # of JPEG beside an edge, and how many pixels it spreads

# Powers are squared gradients, in grey levels.
_STREAK_WINDOW, _MAX_STREAK_SLOPE = 15, 0.5
_MIN_POWER, _STREAK_FRACTION = 0.1, 0.02  # across a streak, and its fraction along it
_STREAK_NOISE = 0.2


@delaying_forks()
def mask_borders(thumbnail: Thumbnail) -> np.ndarray | None:
    """The thumbnail's mask without the borders, or None if it has no border."""
    grey, present = thumbnail
    if min(shape := grey.shape) < _MIN_SIDE:
        return None
    white, border = float(grey[::4, ::4].max()), np.zeros(shape, bool)
    black, known = _black_level(grey, white), ~border if present is None else present
    for turns in range(4):
        side, edge = np.rot90(grey, turns), np.rot90(known, turns)[0]
        depth = np.zeros(1)
        if np.mean(edge & (side[0] <= black)) > _MIN_LENGTH / 2:
            depth = _black_depth(side, black, _RINGING * white)
        if not depth.any() and edge.all():
            depth = _find_smear_depth(side)
        if depth.any():
            np.rot90(border, turns)[...] |= np.arange(len(side))[:, None] < depth
    if not border.any():
        return None
    inner = known & ~dilate(border, 2 * _BLENDED + 1)
    return inner if inner.mean() >= _MIN_LEFT else None


def _black_level(grey: np.ndarray, white: float) -> float:
    """The brightest value of a border. It is lifted only where all corners show the same dark."""
    size = max(min(grey.shape) // 40, 4)
    corners = np.stack([np.rot90(grey, turns)[:size, :size] for turns in range(4)])
    means, noise = corners.mean(axis=(1, 2)), float(corners.std(axis=(1, 2)).max())
    is_dark = means.max() <= _LIFTED_BLACK * white and noise <= _DARK_NOISE * white
    is_lifted = is_dark and np.ptp(means) <= _BLACK * white
    return _BLACK * white + (float(means.max()) + noise) * is_lifted


def _black_depth(side: np.ndarray, black: float, ringing: float) -> np.ndarray:
    smooth, (height, width) = cv2.medianBlur(np.ascontiguousarray(side), 3), side.shape
    sure, loose = (
        np.logical_and.accumulate(smooth <= limit).sum(axis=0) for limit in (black, black + ringing)
    )
    sure = _along(np.median, sure, 9)
    depth = np.minimum(loose, _along(np.max, sure, 17) + _RINGING_RADIUS)
    # A black object at the edge is a peak that is narrower than this.
    window = width // 4 | 1
    broad = _along(np.max, _along(np.min, np.pad(depth, window, "edge"), window), window)
    depth = np.minimum(depth, 2 * broad[window:-window])
    # A shadow fades out.
    ends = np.flatnonzero((sure > 0) & (depth > 0) & (depth < height - 3))
    beyond = smooth[depth[ends].astype(int) + 2, ends] > black + 1.5 * ringing
    sharp = np.count_nonzero(beyond & (loose[ends] - sure[ends] <= 8))
    is_fill = np.mean(side[0, ends] == 0) > 0.9 if len(ends) else False
    return depth * ((len(ends) if is_fill else sharp) >= max(_MIN_LENGTH * width, 0.4 * len(ends)))


def _find_smear_depth(side: np.ndarray) -> np.ndarray:
    """Each column's depth of the streaks that a repeated edge draws. They end on a parabola."""
    width, none, edge = side.shape[1], np.zeros(1), _Change.of(side[:5])
    steady = edge.steady()[2]
    marked = steady & (edge.across[2] > _MIN_POWER)
    fractions = cv2.blur(np.array([steady, marked], np.float32), (width // 4, 1))
    if not ((fractions[0] > 0.9) & (fractions[1] > 0.5)).any():
        return none
    columns = np.flatnonzero(marked)
    # A streak ends where the image begins to change much more than it did above.
    change = _Change.of(side[: len(side) // 3])
    logs = np.log(change.along + _STREAK_FRACTION / 4 * change.across + _STREAK_NOISE / 16)
    runs = (1 + logs[1:4].mean(axis=0) - logs)[:, columns].cumsum(axis=0).argmax(axis=0) + 2
    columns, runs = columns[runs > 4], runs[runs > 4]
    if len(runs) < max(_MIN_LENGTH * width, 3):
        return none
    depth = np.polyval(
        _parabola(columns / width, runs, np.flatnonzero(~steady) / width), np.arange(width) / width
    )
    rows, deep = np.arange(len(logs))[:, None], depth > 4
    inner, outer = rows < depth - 2, (rows > depth) & (rows < depth + 5) & deep
    if deep.mean() < 2 * _MIN_LENGTH or not outer.any() or change.steady()[inner].mean() < 0.95:
        return none
    # Stripes in the scene have faint or ragged ends.
    step = logs[outer].mean() - logs[inner].mean()
    on_curve = np.count_nonzero(abs(runs - depth[columns]) <= 2) / deep.sum()
    return depth.clip(0) if step * on_curve > 0.4 else none


def _parabola(x: np.ndarray, y: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The one through three of the points that the most others follow. It should not be deep at
    the places that are `clear`."""
    thirds = np.array_split(np.arange(len(x)), 3)
    picks = np.array(list(itertools.product(*(part[:: len(part) // 6 + 1] for part in thirds))))
    curves = np.linalg.solve(x[picks, None] ** [2, 1, 0], y[picks, None])[..., 0]
    follows = abs(curves @ (x[:, None] ** [2, 1, 0]).T - y) <= 2
    covered = curves @ (clear[:, None] ** [2, 1, 0]).T > 4
    best = follows[(follows.sum(axis=1) - covered.sum(axis=1) / 2).argmax()]
    # Over a part of the side, a bend is too uncertain to carry on beyond it.
    return np.polyfit(x[best], y[best], 2 if np.ptp(x[best]) > 0.5 else 1)


class _Change(NamedTuple):
    across: np.ndarray  # the power along the rows
    along: np.ndarray  # and in the direction near the vertical that has the least

    @classmethod
    def of(cls, band: np.ndarray) -> "_Change":
        grey = cv2.blur(np.ascontiguousarray(band), (3, 1))
        dx, dy = (cv2.Sobel(grey, -1, *way, scale=1 / 8) for way in ((1, 0), (0, 1)))
        xx, xy, yy = (cv2.blur(power, (_STREAK_WINDOW, 1)) for power in (dx * dx, dx * dy, dy * dy))
        slope = (xy / (abs(xx) + 1e-3)).clip(-_MAX_STREAK_SLOPE, _MAX_STREAK_SLOPE)
        return cls(abs(xx), abs(yy - 2 * slope * xy + slope**2 * xx))

    def steady(self) -> np.ndarray:
        return self.along < _STREAK_FRACTION * self.across + _STREAK_NOISE


def _along(statistic: Callable[..., np.ndarray], values: np.ndarray, window: int) -> np.ndarray:
    padded = np.pad(values, window // 2, "edge")
    return statistic(np.lib.stride_tricks.sliding_window_view(padded, window), axis=1)
