"""Sub-pixel matches between corners of the two images, wherever they lie."""

from dataclasses import dataclass

import cv2
import numpy as np

from lestereo_gpu.model.features import grey as to_grey
from lestereo_gpu.model.photo import shrink, texture
from lestereo_gpu.runtime.threads import side_by_side

_MOST_PIXELS = 500_000
_CORNERS = 1200
_REACH = 6  # of the patches that describe them
_LEAST_CORRELATION = 0.6
_RATIO = 0.7  # of squared distances: the best match against the second best


@dataclass(frozen=True)
class Matches:
    """In the pixels of the reduced images that were searched."""

    left: np.ndarray  # N x 2: (x, y)
    right: np.ndarray
    corners: int  # how many were tried
    shape: tuple[int, ...]

    @property
    def disparity(self) -> np.ndarray:
        return self.left[:, 0] - self.right[:, 0]

    @property
    def drop(self) -> np.ndarray:
        """How much lower each point lies in the right image."""
        return self.right[:, 1] - self.left[:, 1]


def percentiles(values: np.ndarray, *shares: float) -> list[float]:
    """NumPy's own imports numpy.ma, which would add 3% to a quick run."""
    return list(np.interp(shares, np.linspace(0, 100, len(values)), np.sort(values)).tolist())


def match_images(left: np.ndarray, right: np.ndarray, threads: int = 1) -> Matches:
    """From two float32 RGB images."""
    described = side_by_side(_describe, (left, right), threads)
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
    distinct = 1 - first < _RATIO * (1 - correlation.max(axis=1))
    keep = mutual & distinct & (first > _LEAST_CORRELATION)
    here, there = here[keep], there[best[keep]]
    if not len(here):
        return Matches(here, there, corners, shape)

    refined, found, _ = cv2.calcOpticalFlowPyrLK(
        *textures, here, there.copy(), winSize=(11, 11), maxLevel=0,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )  # fmt: skip
    keep = (found.ravel() == 1) & (abs(refined - there).max(axis=1) < 2)
    return Matches(here[keep], refined[keep], corners, shape)


def _describe(image: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The reduced image's texture, corners spread over it, and a unit vector for each."""
    grey = shrink(to_grey(image), _MOST_PIXELS)
    contrast, side = texture(grey), 2 * _REACH + 1
    found = None
    if min(grey.shape) > 2 * side:
        spacing = max((grey.size / _CORNERS) ** 0.5 / 2.5, 3)
        inner = grey[_REACH:-_REACH, _REACH:-_REACH]
        found = cv2.goodFeaturesToTrack(inner, _CORNERS, 0.001, spacing)
    if found is None:
        return contrast, np.empty((0, 2), np.float32), np.empty((0, side * side), np.float32)
    x, y = found.reshape(-1, 2).astype(int).T
    windows = np.lib.stride_tricks.sliding_window_view(cv2.blur(contrast, (2, 2)), (side, side))
    patches = windows[y, x].reshape(len(x), -1).astype(np.float32)
    patches -= patches.mean(axis=1, keepdims=True)
    patches /= np.linalg.norm(patches, axis=1, keepdims=True) + 1e-6
    return contrast, found.reshape(-1, 2) + _REACH, patches
