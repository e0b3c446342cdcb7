"""Eight-bit RGB pictures of results, for people to look at."""

import cv2
import numpy as np

from lestereo_gpu.io.truth import Truth
from lestereo_gpu.results.scores import THRESHOLDS, errors

# From good to bad, with one more colour than there are thresholds.
ERROR_COLOURS = ((238, 238, 238), (254, 217, 118), (253, 141, 60), (227, 26, 28), (110, 0, 38))
UNKNOWN_COLOUR = (110, 130, 150)


def display_range(disparity: np.ndarray) -> tuple[float, float]:
    """Without the few outliers that would wash the colours out."""
    step = max(int((disparity.size / 50_000) ** 0.5), 1)
    values = np.sort(disparity[::step, ::step], axis=None)
    low, high = float(values[len(values) // 500]), float(values[-1 - len(values) // 500])
    return low, max(high, low + 1)


def colours(values: np.ndarray, low: float, high: float, palette: int) -> np.ndarray:
    levels = ((values - low) * (255 / (high - low)) + 0.5).clip(0, 255).astype(np.uint8)
    return cv2.applyColorMap(levels, palette)[..., ::-1]


def disparity_picture(disparity: np.ndarray) -> np.ndarray:
    return colours(disparity, *display_range(disparity), cv2.COLORMAP_TURBO)


def normals_picture(normals: np.ndarray) -> np.ndarray:
    """As normal maps are drawn: red faces right, green up, and blue the viewer."""
    levels = normals * np.array([127.5, -127.5, -127.5], np.float32) + 128
    return levels.clip(0, 255).astype(np.uint8)


def error_picture(disparity: np.ndarray, truth: Truth, region: str | None = None) -> np.ndarray:
    grades = np.searchsorted(THRESHOLDS, errors(disparity, truth))
    picture = np.array(ERROR_COLOURS, np.uint8)[grades]
    picture[~(truth.regions()[region] if region else np.isfinite(truth.disparity))] = UNKNOWN_COLOUR
    return picture
