"""Sub-pixel matches between corners of the two images, wherever they lie."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo, Sketch

_CORNERS = 1200
_REACH = 6  # of the patches that describe them
_LEAST_CORRELATION = 0.6
_RATIO = 0.7  # of squared distances: the best match against the second best
_TWIN = 0.9  # the correlation of a second best that shows a repeated pattern


class Matches(NamedTuple):
    """In the pixels of the reduced images that were searched."""

    left: np.ndarray  # N x 2: (x, y)
    right: np.ndarray
    corners: int  # how many were tried, those of repeated patterns aside
    shape: tuple[int, ...]

    @property
    def disparity(self) -> np.ndarray:
        return self.left[:, 0] - self.right[:, 0]

    @property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y in the right image, once its rows are aligned."""
        return self.right[:, 0], self.left[:, 1]

    @property
    def drop(self) -> np.ndarray:
        """How much lower each point lies in the right image."""
        return self.right[:, 1] - self.left[:, 1]


def percentiles(values: np.ndarray, *shares: float) -> list[float]:
    """NumPy's own imports numpy.ma, which would add 3% to a quick run."""
    return list(np.interp(shares, np.linspace(0, 100, len(values)), np.sort(values)).tolist())


def match_corners(photos: Pair[Photo], threads: int = 1) -> Matches:
    described = photos.map(lambda photo: photo.sketch).map(_describe, threads)
    textures, (here, there), (patches, candidates) = zip(*described, strict=True)
    shape = textures[0].shape
    corners = min(len(here), len(there))
    if corners < 2:
        return Matches(here[:0], there[:0], corners, shape)

    correlation = patches @ candidates.T
    rows, best = np.arange(len(here)), correlation.argmax(axis=1)
    first = correlation[rows, best]
    mutual = first >= correlation.max(axis=0)[best]
    correlation[rows, best] = -1
    second = correlation.max(axis=1)
    distinct, twins = 1 - first < _RATIO * (1 - second), second > _TWIN
    if twins.mean() > 0.5:  # among so many, noise makes more look distinct than truly are
        distinct, corners = distinct & ~twins, min(corners, int(np.count_nonzero(~twins)))
    keep = mutual & distinct & (first > _LEAST_CORRELATION)
    here, there = here[keep], there[best[keep]]
    if not len(here):
        return Matches(here, there, corners, shape)

    search = {"winSize": (11, 11), "maxLevel": 0, "flags": cv2.OPTFLOW_USE_INITIAL_FLOW}
    refined, found, _ = cv2.calcOpticalFlowPyrLK(*textures, here, there.copy(), **search)
    keep = (found.ravel() == 1) & (abs(refined - there).max(axis=1) < 2)
    return Matches(here[keep], refined[keep], corners, shape)


def _describe(sketch: Sketch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The reduced image's texture, corners spread over it, and a unit vector for each."""
    grey, present = sketch
    contrast, side = _texture(grey), 2 * _REACH + 1
    found = None
    if min(grey.shape) > 2 * side:
        spacing = max((grey.size / _CORNERS) ** 0.5 / 2.5, 3)
        inner = grey[_REACH:-_REACH, _REACH:-_REACH]
        clear = None
        if present is not None:
            clear = cv2.erode(present.view(np.uint8), None, iterations=_REACH)
            clear = clear[_REACH:-_REACH, _REACH:-_REACH]
        found = cv2.goodFeaturesToTrack(inner, _CORNERS, 0.001, spacing, mask=clear)
    if found is None:
        return contrast, np.empty((0, 2), np.float32), np.empty((0, side * side), np.float32)
    x, y = found.reshape(-1, 2).astype(int).T
    windows = np.lib.stride_tricks.sliding_window_view(cv2.blur(contrast, (2, 2)), (side, side))
    patches = windows[y, x].reshape(len(x), -1).astype(np.float32)
    patches -= patches.mean(axis=1, keepdims=True)
    patches /= np.linalg.norm(patches, axis=1, keepdims=True) + 1e-6
    return contrast, found.reshape(-1, 2) + _REACH, patches


def _texture(grey: np.ndarray) -> np.ndarray:
    """Eight-bit local contrast, which is alike in two views whatever their exposure."""
    detail = grey - cv2.blur(grey, (9, 9))
    energy = np.maximum(cv2.blur(detail * detail, (9, 9)), 0)
    return (detail * 48 / np.sqrt(energy + 4) + 128.5).clip(0, 255).astype(np.uint8)
