"""Eight-bit RGB pictures of results, for people to look at. Pictures and normals are H x W x 3;
other maps and masks are H x W."""

import cv2
import numpy as np

from lestereo_gpu.io.scenes import Truth
from lestereo_gpu.results.scores import THRESHOLDS, errors

# From good to bad, with one more colour than there are thresholds.
ERROR_COLOURS = ((238, 238, 238), (254, 217, 118), (253, 141, 60), (227, 26, 28), (110, 0, 38))
UNKNOWN_COLOUR = (110, 130, 150)


def display_range(
    values: np.ndarray, valid: np.ndarray | None, outliers: float = 0.002, min_width: float = 1
) -> tuple[float, float]:
    """The range of the valid values, without the few outliers that would wash colours out."""
    some = (slice(None, None, max(int((values.size / 50_000) ** 0.5), 1)),) * 2
    shown = np.isfinite(values[some])
    if valid is not None and (shown & valid[some]).any():
        shown &= valid[some]
    ordered = np.sort(values[some][shown]) if shown.any() else np.zeros(1)
    skipped = int(outliers * len(ordered))
    low, high = float(ordered[skipped]), float(ordered[-1 - skipped])
    return low, max(high, low + min_width)


def depth_range(depth: np.ndarray, valid: np.ndarray) -> tuple[float, float]:
    """A street's last few pixels lie kilometres away, so more are left out."""
    low, high = display_range(depth, valid, 0.01, 0)
    return max(low, 1e-9), max(high, 1.01 * low, 2e-9)


def colours(values: np.ndarray, low: float, high: float, palette: int) -> np.ndarray:
    codes = ((values - low) * (255 / (high - low)) + 0.5).clip(0, 255).astype(np.uint8)
    return cv2.applyColorMap(codes, palette)[..., ::-1]


def disparity_picture(disparity: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    return colours(disparity, *display_range(disparity, valid), cv2.COLORMAP_TURBO)


def depth_picture(depth: np.ndarray, valid: np.ndarray, low: float, high: float) -> np.ndarray:
    """Red is near, each step of colour is the same ratio, and black has no match."""
    nearness = -np.log(np.where(valid, depth, high).clip(low, high))
    return colours(nearness, -np.log(high), -np.log(low), cv2.COLORMAP_TURBO) * valid[..., None]


def depth_preview(depth: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """A picture of the depths, with its colour scale beneath it."""
    (low, high), width = depth_range(depth, valid), max(depth.shape[1], 400)
    picture = np.pad(
        depth_picture(depth, valid, low, high), ((0, 0), (0, width - depth.shape[1]), (0, 0))
    )
    unit = width // 40
    scale = np.full((3 * unit, width, 3), 255, np.uint8)
    steps = np.geomspace(low, high, width - 6 * unit)
    bar = depth_picture(steps[None], np.ones((1, len(steps)), bool), low, high)
    scale[unit // 2 : 3 * unit // 2, 3 * unit : -3 * unit] = bar
    font = cv2.FONT_HERSHEY_SIMPLEX, unit / 28
    for place in np.linspace(0, len(steps) - 1, 5).astype(int).tolist():
        label, x, thickness = f"{metres(steps[place])} m", 3 * unit + place, unit // 20 + 1
        cv2.line(scale, (x, 3 * unit // 2), (x, 7 * unit // 4), (0, 0, 0), thickness)
        start = x - cv2.getTextSize(label, *font, thickness)[0][0] // 2, 11 * unit // 4
        cv2.putText(scale, label, start, *font, (0, 0, 0), thickness, cv2.LINE_AA)
    return np.vstack([picture, scale])


def metres(length: float) -> str:
    """Formats a length to three digits, without an exponent."""
    return np.format_float_positional(length, 3, fractional=False, trim="-")


def normals_picture(normals: np.ndarray) -> np.ndarray:
    """Colours normals in the usual way: red faces right, green up, and blue the viewer."""
    codes = normals * np.array([127.5, -127.5, -127.5], np.float32) + 128
    return codes.clip(0, 255).astype(np.uint8)


def error_picture(disparity: np.ndarray, truth: Truth, region: str | None = None) -> np.ndarray:
    grades = np.searchsorted(THRESHOLDS, errors(disparity, truth))
    picture = np.array(ERROR_COLOURS, np.uint8)[grades]
    picture[~(truth.regions()[region] if region else np.isfinite(truth.disparity))] = UNKNOWN_COLOUR
    return picture
