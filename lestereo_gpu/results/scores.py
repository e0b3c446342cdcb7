"""Scores a disparity map against a ground truth. Maps and masks are H x W."""

import numpy as np

from lestereo_gpu.core.planes import median
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.scenes import Truth

THRESHOLDS = (0.5, 1.0, 2.0, 4.0)
COLUMNS = (*(f"bad{threshold}" for threshold in THRESHOLDS), "d1", "mean")


def find_misfit(disparity: np.ndarray, truth: Truth) -> StereoWarning | None:
    """Why the truth cannot score this map at all."""
    if not truth.regions():
        return StereoWarning("truth-doubtful", "the truth has no known pixel, so there is no score")
    if _factor(disparity.shape, truth.disparity.shape) is None:
        sizes = "the truth is {1}x{0} and the map {3}x{2}".format(
            *truth.disparity.shape, *disparity.shape
        )
        return StereoWarning(
            "truth-doubtful", f"{sizes}, so there is no score: is it of this pair?"
        )
    return None


def question_encoding(disparity: np.ndarray, truth: Truth) -> StereoWarning | None:
    """Warns if the map is far off the truth, but follows it as another encoding would."""
    ours, theirs = _enlarge(disparity, truth.disparity.shape).ravel(), truth.disparity.ravel()
    known = np.flatnonzero(np.isfinite(ours) & np.isfinite(theirs) & (ours != 0) & (theirs != 0))
    ours, theirs = (one[known[:: len(known) // 20_000 + 1]].astype(float) for one in (ours, theirs))
    if not len(ours) or np.mean(abs(ours - theirs) > 1 + 0.1 * abs(ours)) < 0.7:
        return None

    def steadiness(values: np.ndarray) -> float:
        return float(np.mean(abs(values - median(values)) < 0.1 * abs(median(values))))

    factor, product = median(theirs / ours), median(theirs * ours)
    if max(steadiness(theirs / ours), steadiness(theirs * ours)) < 0.6:
        cause = "it may be of another pair or view, or in another encoding"
    elif steadiness(theirs * ours) > steadiness(theirs / ours):
        cause = f"it looks like depth, about {product:.4g} / disparity: convert it to disparities"
    elif factor < 0:
        cause = "it seems to have the opposite sign: negate it"
    else:
        cause = f"it looks {factor:.3g} times as large, so its scale is another (--truth-scale)"
    return StereoWarning("truth-doubtful", f"the map is far off the truth, and {cause}")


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
