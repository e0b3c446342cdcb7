"""The features that the raw costs compare, in the 16-bit fixed point that the kernels read."""

from collections.abc import Callable

import cv2
import numpy as np

from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.view import FeatureTerm
from lestereo_gpu.settings import Settings

Rank = Callable[[np.ndarray, int, float], np.ndarray]  # `soft_rank`, or a kernel for it

_LARGEST = 16383  # so that the difference of two features fits 16 bits
_STEPS_PER_LEVEL = 128
_PATTERN_STEPS = 2048
_COARSER = 16  # the plain gradient spans more, so it is stored in larger steps
_NOISE_POWER = 4.0  # in squared grey levels
ROBUST_WEIGHTS = 1 / _PATTERN_STEPS, _COARSER / _PATTERN_STEPS
ROBUST_CAPS = round(0.8 * _PATTERN_STEPS), round(0.4 * _PATTERN_STEPS / _COARSER)


def soft_rank(levels: np.ndarray, reach: int, noise_power: float) -> np.ndarray:
    """From -1 for the darkest pixel of its window to 1 for the brightest. Noise counts little."""
    padded, side = np.pad(levels, reach, "edge"), 2 * reach + 1
    shifted = np.lib.stride_tricks.sliding_window_view(padded, levels.shape)
    steps = (levels - shifted[offset] for offset in np.ndindex(side, side))
    return np.asarray(sum(step / np.sqrt(step**2 + noise_power) for step in steps) / (side**2 - 1))


def derivative(image: np.ndarray, dx: int, dy: int) -> np.ndarray:
    return cv2.Sobel(image, -1, dx, dy, ksize=1, scale=0.5, borderType=cv2.BORDER_REPLICATE)


def _fixed_point(channels: list[np.ndarray], scale: float) -> np.ndarray:
    features = np.empty((*channels[0].shape, len(channels)), np.int16)
    for index, channel in enumerate(channels):
        features[..., index] = np.rint(channel * scale).clip(-_LARGEST, _LARGEST)
    return features


def _of_both(
    photos: Pair[Photo], features: Callable[[Photo], np.ndarray], threads: int
) -> Pair[np.ndarray]:
    """A missing pixel gets features that nothing comes near, not even the other view's missing
    ones. It costs the cap on every plane, and so has no say."""
    both = photos.map(features, threads)
    for photo, found, sign in zip(photos, both, (1, -1), strict=True):
        if photo.present is not None:
            found[~photo.present] = sign * _LARGEST * np.array([1, -1, 1, 1])
    return both


def color_term(photos: Pair[Photo], settings: Settings, threads: int = 1) -> FeatureTerm:
    """The paper's cost: colour, and the horizontal gradient of the grey image."""

    def features(photo: Photo) -> np.ndarray:
        colours = [photo.colours[..., c] - 127.5 for c in range(3)]
        return _fixed_point([*colours, derivative(photo.grey, 1, 0)], _STEPS_PER_LEVEL)

    alpha, scale = settings.gradient_weight, _STEPS_PER_LEVEL
    caps = round(settings.color_cap * scale), round(settings.gradient_cap * scale)
    weights = (1 - alpha) / scale, alpha / scale
    return FeatureTerm(*_of_both(photos, features, threads), weights, caps)


def robust_term(photos: Pair[Photo], threads: int = 1, rank: Rank = soft_rank) -> FeatureTerm:
    """Features that survive a change of exposure or lighting, and can still be interpolated.

    Three describe the local pattern whatever its contrast. The plain gradient, under its own cap,
    sharpens the sub-pixel position where the contrast does agree.
    """

    def features(photo: Photo) -> np.ndarray:
        dx, dy = derivative(photo.grey, 1, 0), derivative(photo.grey, 0, 1)
        contrast = np.sqrt(cv2.GaussianBlur(dx * dx + dy * dy, (0, 0), 0.8) + _NOISE_POWER)
        pattern = [dx / contrast, 0.8 * dy / contrast, 0.6 * rank(photo.grey, 2, _NOISE_POWER)]
        return _fixed_point([*pattern, dx * (0.35 / _COARSER)], _PATTERN_STEPS)

    return FeatureTerm(*_of_both(photos, features, threads), ROBUST_WEIGHTS, ROBUST_CAPS)
