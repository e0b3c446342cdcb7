"""The features that the raw costs compare, in the 16-bit fixed point that the kernels read."""

import cv2
import numpy as np

from lestereo_gpu.model.view import FeatureTerm
from lestereo_gpu.settings import Settings

_LARGEST = 16383  # so that the difference of two features fits 16 bits
_STEPS_PER_LEVEL = 128


def grey(image: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


def _derivative(image: np.ndarray, dx: int, dy: int) -> np.ndarray:
    return cv2.Sobel(image, -1, dx, dy, ksize=1, scale=0.5, borderType=cv2.BORDER_REPLICATE)


def _fixed_point(channels: list[np.ndarray], scale: float) -> np.ndarray:
    features = np.empty((*channels[0].shape, len(channels)), np.int16)
    for index, channel in enumerate(channels):
        features[..., index] = np.rint(channel * scale).clip(-_LARGEST, _LARGEST)
    return features


def color_term(left: np.ndarray, right: np.ndarray, settings: Settings) -> FeatureTerm:
    """The paper's cost: colour, and the horizontal gradient of the grey image."""

    def features(image: np.ndarray) -> np.ndarray:
        colours = [image[..., c] - 127.5 for c in range(3)]
        return _fixed_point([*colours, _derivative(grey(image), 1, 0)], _STEPS_PER_LEVEL)

    alpha, scale = settings.gradient_weight, _STEPS_PER_LEVEL
    caps = round(settings.color_cap * scale), round(settings.gradient_cap * scale)
    return FeatureTerm(features(left), features(right), ((1 - alpha) / scale, alpha / scale), caps)
