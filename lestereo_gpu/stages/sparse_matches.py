"""Sparse sub-pixel matches: quickly along the rows, between corners wherever they lie, or between
features that survive a turn and a zoom."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.epipolar import Matches
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.stages.types import Image, Thumbnail

_WINDOWS, _WINDOW = 700, 16  # how many are matched along their rows, and their side
_CORNERS = 1200
_RADIUS = 6  # of the patches that describe them
_MIN_CORRELATION = 0.6
_RATIO = 0.7  # of squared distances: the best match against the second best
_TWIN = 0.9  # the correlation of a second best that shows a repeated pattern
_FEATURES, _FEATURE_RATIO = 4000, 0.75


class SparseMatches(NamedTuple):
    """Matched points, in the pixels of the thumbnails."""

    left: np.ndarray  # N x 2: (x, y)
    right: np.ndarray
    corners: int  # how many were tried, those of repeated patterns aside
    shape: tuple[int, int]

    def in_photos(self, images: Pair[Image]) -> Matches:
        """The same matches in the pixels of the images themselves."""
        steps = images.map(lambda one: np.divide(one.shape, one.thumbnail.grey.shape)[::-1])
        points = VIEWS.map(lambda view: (self[view] + 0.5) * steps[view] - 0.5)  # type: ignore[operator]
        return Matches(points, steps.map(lambda step: float(step[0])))

    @property
    def disparity(self) -> np.ndarray:
        return self.left[:, 0] - self.right[:, 0]

    @property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y in the right image, once its rows are aligned."""
        return self.right[:, 0], self.left[:, 1]

    @property
    def dy(self) -> np.ndarray:
        """How much lower each point lies in the right image."""
        return self.right[:, 1] - self.left[:, 1]


def percentiles(values: np.ndarray, *percents: float) -> list[float]:
    """Avoids np.percentile, whose import of numpy.ma slows start-up."""
    return list(np.interp(percents, np.linspace(0, 100, len(values)), np.sort(values)).tolist())


def match_rows(device: Device, greys: Pair[Array], gradients: Pair[Array]) -> SparseMatches:
    """Finds only the matches that lie within about a row of their own. `greys` are the thumbnails,
    and `gradients` their `row_gradients`. All are h x w."""
    height, width = shape = gradients.left.size
    spacing = max(round((height * width / _WINDOWS) ** 0.5), _WINDOW // 2)
    rows, columns = ((side - _WINDOW) // spacing + 1 for side in (height - 4, width))
    found = np.empty((0, 4), np.float32)
    if min(rows, columns) > 0:
        count = rows * columns
        costs = device.run("window_costs", (count, width - _WINDOW + 1), *gradients, spacing)
        found = device.get(device.run("match_windows", (1, count), costs, *greys, spacing))[0][0]
    tried, matched = ~np.isnan(found[:, ::2].T)
    return SparseMatches(found[matched, :2], found[matched, 2:], int(tried.sum()), shape)


def match_corners(images: Pair[Image]) -> SparseMatches:
    described = images.map(lambda image: _describe(image.thumbnail))
    textures, (here, there), (patches, candidates) = zip(*described, strict=True)
    shape = textures[0].shape
    corners = min(len(here), len(there))
    if corners < 2:
        return SparseMatches(here[:0], there[:0], corners, shape)

    best, first, second, mutual = _find_nearest(patches @ candidates.T)
    distinct, twins = 1 - first < _RATIO * (1 - second), second > _TWIN
    if twins.mean() > 0.5:  # among so many, noise makes more look distinct than truly are
        distinct, corners = distinct & ~twins, min(corners, int(np.count_nonzero(~twins)))
    keep = mutual & distinct & (first > _MIN_CORRELATION)
    here, there = here[keep], there[best[keep]]
    if not len(here):
        return SparseMatches(here, there, corners, shape)

    search = {"winSize": (11, 11), "maxLevel": 0, "flags": cv2.OPTFLOW_USE_INITIAL_FLOW}
    refined, found, _ = cv2.calcOpticalFlowPyrLK(*textures, here, there.copy(), **search)
    keep = (found.ravel() == 1) & (abs(refined - there).max(axis=1) < 2)
    return SparseMatches(here[keep], refined[keep], corners, shape)


def match_features(images: Pair[Image]) -> SparseMatches:
    """SIFT's matches, which take several times as long. The images may differ in size."""
    sift = cv2.SIFT_create(_FEATURES, contrastThreshold=0.01, enable_precise_upscale=True)

    def describe(image: Image) -> tuple[np.ndarray, np.ndarray]:
        grey, present = image.thumbnail
        clear = None if present is None else cv2.erode(present.view(np.uint8), None, iterations=6)
        levels = cv2.normalize(grey, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        points, vectors = sift.detectAndCompute(levels, clear)
        if len(points) < 2:
            return np.zeros((2, 2), np.float32), np.zeros((2, 128), np.float32)
        return cv2.KeyPoint_convert(points), np.sqrt(
            vectors / vectors.sum(1, keepdims=True).clip(1)
        )

    (here, ours), (there, theirs) = images.map(describe)
    best, first, second, mutual = _find_nearest(ours @ theirs.T)
    keep = np.flatnonzero(mutual & (1 - first < _FEATURE_RATIO**2 * (1 - second)))
    keep = keep[np.unique(here[keep], axis=0, return_index=True)[1]]  # one for each direction
    shape = images.left.thumbnail.grey.shape
    return SparseMatches(here[keep], there[best[keep]], min(len(here), len(there)), shape)


def _find_nearest(correlation: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each row: its best column, the best and second best values, and whether the row is that
    column's best too."""
    rows, best = np.arange(len(correlation)), correlation.argmax(axis=1)
    first = correlation[rows, best]
    mutual = first >= correlation.max(axis=0)[best]
    correlation[rows, best] = -1
    return best, first, correlation.max(axis=1), mutual


def _describe(thumbnail: Thumbnail) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The thumbnail's texture, corners spread over it, and a unit vector for each."""
    grey, present = thumbnail
    contrast, side = _texture(grey), 2 * _RADIUS + 1
    found = None
    if min(grey.shape) > 2 * side:
        spacing = max((grey.size / _CORNERS) ** 0.5 / 2.5, 3)
        inner = grey[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]
        clear = None
        if present is not None:
            clear = cv2.erode(present.view(np.uint8), None, iterations=_RADIUS)
            clear = clear[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]
        found = cv2.goodFeaturesToTrack(inner, _CORNERS, 0.001, spacing, mask=clear)
    if found is None:
        return contrast, np.empty((0, 2), np.float32), np.empty((0, side * side), np.float32)
    x, y = found.reshape(-1, 2).astype(int).T
    windows = np.lib.stride_tricks.sliding_window_view(cv2.blur(contrast, (2, 2)), (side, side))
    patches = windows[y, x].reshape(len(x), -1).astype(np.float32)
    patches -= patches.mean(axis=1, keepdims=True)
    patches /= np.linalg.norm(patches, axis=1, keepdims=True) + 1e-6
    return contrast, found.reshape(-1, 2) + _RADIUS, patches


def _texture(grey: np.ndarray) -> np.ndarray:
    """Eight-bit local contrast, which is alike in two views whatever their exposure."""
    detail = grey - cv2.blur(grey, (9, 9))
    energy = np.maximum(cv2.blur(detail * detail, (9, 9)), 0)
    return (detail * 48 / np.sqrt(energy + 4) + 128.5).clip(0, 255).astype(np.uint8)
