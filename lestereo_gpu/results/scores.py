"""Scores a disparity map against a ground truth. Maps and masks are H x W."""

import numpy as np

from lestereo_gpu.errors import InputError
from lestereo_gpu.io.scenes import Truth

THRESHOLDS = (0.5, 1.0, 2.0, 4.0)
COLUMNS = (*(f"bad{threshold}" for threshold in THRESHOLDS), "d1", "mean")


def can_score(disparity: np.ndarray, truth: Truth) -> bool:
    return bool(truth.regions()) and _factor(disparity.shape, truth.disparity.shape) is not None


def errors(disparity: np.ndarray, truth: Truth) -> np.ndarray:
    """The absolute errors at the truth's size, in its pixels; infinite where unknown."""
    disparity = _enlarge(disparity, truth.disparity.shape)
    if truth.steps_per_pixel:
        disparity = np.round(disparity * truth.steps_per_pixel) / truth.steps_per_pixel
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(abs(disparity - truth.disparity), nan=np.inf, posinf=np.inf)


def scores(disparity: np.ndarray, truth: Truth) -> dict[str, float]:
    """Percentages of bad pixels, and the mean error, for each mask. A missing estimate is bad."""
    if not (regions := truth.regions()):
        raise InputError("the truth has no known pixel to score")
    error_map, figures = errors(disparity, truth), {}
    for name, mask in regions.items():
        error = error_map[mask]
        for threshold in THRESHOLDS:
            figures[f"bad{threshold}_{name}"] = 100 * np.mean(error > threshold)
        figures[f"d1_{name}"] = 100 * np.mean((error > 3) & (error > 0.05 * truth.disparity[mask]))
        if (known := error[np.isfinite(error)]).size:
            figures[f"mean_{name}"] = known.mean(dtype=np.float64)
    return {k: round(float(v), 3 if k.startswith("mean") else 2) for k, v in figures.items()}


def _factor(have: tuple[int, ...], want: tuple[int, ...]) -> int | None:
    """Middlebury scores results of a half or a quarter of the truth's size too."""
    for factor in (1, 2, 4):
        if all(abs(h * factor - w) < factor for h, w in zip(have, want, strict=True)):
            return factor
    return None


def _enlarge(disparity: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    (height, width), factor = disparity.shape, _factor(disparity.shape, shape)
    if factor is None:
        sizes = f"the map is {width}x{height} and the truth is {shape[1]}x{shape[0]}"
        raise InputError(f"{sizes}: it must be the same size, a half or a quarter")
    rows, columns = (np.arange(length) // factor for length in shape)
    return disparity[np.ix_(rows.clip(0, height - 1), columns.clip(0, width - 1))] * factor
