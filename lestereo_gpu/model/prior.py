"""A guess at the disparities that the user brings from another method or a sensor."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.errors import InputError
from lestereo_gpu.model.maps import enlarged
from lestereo_gpu.runtime.limits import check_size

KINDS = ("disparity", "depth", "relative")
_REACH = 2.5  # how far a sparse value counts, in mean distances between values


class Prior(NamedTuple):
    nearness: np.ndarray  # float32, of any size: about affine in the disparity; NaN where unknown
    kind: str

    def dense(self, shape: tuple[int, ...]) -> np.ndarray:
        """At that size. Gaps between sparse values are closed, and large holes stay."""
        values, unknown = self.nearness, np.isnan(self.nearness)
        if unknown.any():
            distance, nearest = cv2.distanceTransformWithLabels(
                unknown.view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
            )
            reach = _REACH / np.sqrt(1 - unknown.mean())
            values = np.where(distance <= reach, values[~unknown][nearest - 1], np.float32(np.nan))
        # Interpolating across a step would invent surfaces in between.
        blended, closest = cv2.resize(values, shape[::-1]), enlarged(values, shape)
        low, high = np.percentile(self.nearness[~unknown], [2, 98])
        return np.where(abs(blended - closest) < 0.02 * (high - low), blended, closest)


def checked_prior(values: np.ndarray, kind: str, name: object) -> Prior:
    if kind not in KINDS:
        raise InputError(f"prior_kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if values.ndim > 2:
        values = values.squeeze()  # a network's output has a batch axis
    if values.ndim != 2 or values.dtype.kind not in "uif":
        raise InputError(f"{name} must be an H x W map, not {values.dtype} of shape {values.shape}")
    check_size(values.shape[1], values.shape[0], name)
    with np.errstate(all="ignore"):
        values = np.ma.filled(values.astype(np.float32), np.nan)
        known = np.isfinite(values) & {"disparity": values != 0, "depth": values > 0}.get(
            kind, True
        )
        nearness = np.where(known, 1 / values if kind == "depth" else values, np.float32(np.nan))
    nearness[abs(nearness) > 1e15] = np.nan
    if np.isnan(nearness).all():
        raise InputError(f"{name} has no known value: all are zero, NaN or infinite")
    return Prior(nearness, kind)
