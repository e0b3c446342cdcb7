"""How one camera's picture has moved from frame to frame, and where it has changed beyond that.

All of it works on a small copy. The motion is a homography, which holds for a camera that stands
or turns. What moves otherwise is a change.
"""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.model.photo import Photo, shrunk_shape

_MOST_PIXELS = 60_000
_MARGIN = 0.25  # of the longer side: how far the view may wander from the first frame's
_POINTS, _FEWEST_POINTS = 150, 12
_ENOUGH = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 6, 0.01  # more only helps outliers
_SHIFT_STEP = 8  # pixels of the full image that share a shift
_MOST_NOISE, _LEAST_CHANGE = 2.0, 1.5  # grey levels of the small copy
_SLIP = 0.7  # pixels of the full image by which an edge may move unnoticed


class Track(NamedTuple):
    """The canvas shows each place as it was when it was last matched, so that a slow change adds
    up until it is noticed."""

    canvas: np.ndarray  # float32; NaN where nothing has been seen
    to_canvas: np.ndarray  # 3 x 3, from the latest frame's small copy


class Motion(NamedTuple):
    picture: np.ndarray  # this frame's small copy
    before: Track
    to_canvas: np.ndarray
    changed: np.ndarray  # bool, of the picture's size

    def shifts(self, shape: tuple[int, int]) -> np.ndarray:
        """For blocks of a full image: how far away they lay in the frame before, as x and y in
        whole pixels and then exactly. Whole pixels are counted on the canvas, so that a slow
        motion is not rounded away in every frame."""
        scale = np.diag([*np.divide(shape, self.picture.shape)[::-1], 1])
        places = _lattice(self.picture.shape, tuple(-(-side // _SHIFT_STEP) for side in shape))
        to_first = np.eye(3)
        to_first[:2, 2] = -_margin(self.picture.shape)
        here, first, earlier = (
            _applied(scale @ way, places)
            for way in (
                np.eye(3),
                to_first @ self.to_canvas,
                np.linalg.solve(self.before.to_canvas, self.to_canvas),
            )
        )
        whole = np.rint(first - here) - np.rint(first - earlier)
        return cv2.merge([whole.astype(np.float32), (earlier - here).astype(np.float32)])

    def drop(self) -> float:
        """How far the picture has moved down since the first frame, as a share of its height."""
        places = _lattice(self.picture.shape, (4, 4))
        moved = places + _margin(self.picture.shape) - _applied(self.to_canvas, places)
        return float(moved[..., 1].mean()) / len(self.picture)

    def track(self, matched: np.ndarray) -> Track:
        """Once those pixels of the picture have been matched anew."""
        canvas, fresh = self.before.canvas.copy(), np.where(matched, self.picture, np.nan)
        rimmed = cv2.copyMakeBorder(fresh, 1, 1, 1, 1, cv2.BORDER_REPLICATE)
        to_canvas = self.to_canvas @ [[1, 0, -1], [0, 1, -1], [0, 0, 1]]
        fresh = cv2.warpPerspective(rimmed, to_canvas, canvas.shape[::-1], borderValue=np.nan)
        np.copyto(canvas, fresh, where=~np.isnan(fresh))
        return Track(canvas, self.to_canvas)


def first_track(photo: Photo) -> Track:
    picture = _small_copy(photo)
    to_canvas = np.eye(3)
    to_canvas[:2, 2] = margin = _margin(picture.shape)
    rimmed = np.pad(picture, 1, "edge")  # interpolating at the last pixel reads the next
    return Track(np.pad(rimmed, margin - 1, constant_values=np.nan), to_canvas)


def follow(track: Track, photo: Photo) -> Motion:
    picture = _small_copy(photo)
    to_canvas = track.to_canvas @ _step(picture, _seen(track.canvas, track.to_canvas, picture))
    gap = picture - _seen(track.canvas, to_canvas, picture)
    if (known := gap[::3, ::3][~np.isnan(gap[::3, ::3])]).size:
        gap -= (exposure := _median(known))
        noise = min(1.5 * _median(abs(known - exposure)), _MOST_NOISE)
    else:
        noise = 0
    slope = cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, None) / 2
    allowed = (
        slope * np.float32(_SLIP * picture.shape[1] / photo.shape[1]) + _LEAST_CHANGE + 3 * noise
    )
    differs = cv2.blur((abs(gap) > allowed).view(np.uint8) * np.uint8(255), (3, 3)) > 80
    return Motion(picture, track, to_canvas, grown(differs, 1) | np.isnan(gap))


def grown(mask: np.ndarray, reach: int) -> np.ndarray:
    return cv2.dilate(mask.view(np.uint8), None, iterations=reach).view(bool)


def _small_copy(photo: Photo) -> np.ndarray:
    """By a whole factor, which is five times as fast. The pixel or two left over do not matter."""
    grey = photo.sketch.grey
    factor = min(max(math.ceil(math.sqrt(grey.size / _MOST_PIXELS)), 2), *grey.shape)
    height, width = (side // factor for side in grey.shape)
    whole = grey[: height * factor, : width * factor]
    small = cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(small, (5, 5), 0.8)


def _step(picture: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The homography from the first to the second; the identity where too little tells."""
    height, width = picture.shape
    places = _lattice(picture.shape, shrunk_shape(height, width, _POINTS)).reshape(-1, 2)
    images = picture, np.where(np.isnan(expected), picture, expected)
    here = places.astype(np.float32)
    there, found, _ = cv2.calcOpticalFlowPyrLK(
        *map(cv2.convertScaleAbs, images),
        here,
        None,
        winSize=(13, 13),
        maxLevel=2,
        criteria=_ENOUGH,
    )
    if np.count_nonzero(found := found.ravel() == 1) < _FEWEST_POINTS:
        return np.eye(3)
    step, agreeing = cv2.findHomography(here[found], there[found], cv2.RANSAC, 0.2, maxIters=60)
    if step is None or agreeing.sum() < _FEWEST_POINTS:
        return np.eye(3)
    is_sane = abs(_applied(step, places[None]) - places).max() < _margin(picture.shape)
    return step if is_sane else np.eye(3)


def _seen(canvas: np.ndarray, to_canvas: np.ndarray, picture: np.ndarray) -> np.ndarray:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(canvas, to_canvas, picture.shape[::-1], None, flags, 0, np.nan)


def _margin(shape: tuple[int, ...]) -> int:
    return math.ceil(_MARGIN * max(shape))


@functools.lru_cache(8)
def _lattice(shape: tuple[int, ...], counts: tuple[int, ...]) -> np.ndarray:
    """x and y of the middles of that many equal blocks."""
    y, x = ((np.arange(n) + 0.5) * side / n - 0.5 for side, n in zip(shape, counts, strict=True))
    return np.dstack(np.meshgrid(x, y))


def _applied(homography: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.asarray(cv2.perspectiveTransform(places, homography))


def _median(values: np.ndarray) -> float:
    """NumPy's own imports numpy.ma."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
