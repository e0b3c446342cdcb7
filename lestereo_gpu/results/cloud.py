"""Which pixels become points."""

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.planes import filter_speckles
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.settings import Settings

# Matched pixels from infinity. Below it, an error of half a pixel is over a fifth of the depth.
_LEAST_PARALLAX = 2.5
_SPECK = 1 / 8000  # of the image


def cloud_pixels(
    disparity: np.ndarray, valid: np.ndarray, camera: Camera, settings: Settings, journal: Journal
) -> np.ndarray:
    depth = camera.depth(disparity)
    finite = valid & np.isfinite(depth)
    keep = cropped = finite & within_limits(depth, settings)
    if outside := np.count_nonzero(finite & ~cropped):
        journal.tell(f"the cloud leaves out {outside:,} points beyond the depth limits")
    if not settings.keep_all_points:
        parallax = (disparity + np.float32(camera.doffs)) * np.float32(settings.scale)
        near = cropped & (parallax >= _LEAST_PARALLAX)
        keep = near & filter_speckles(parallax, finite, int(_SPECK * valid.size))
        far, specks = np.count_nonzero(cropped & ~near), np.count_nonzero(near & ~keep)
        if far or specks:
            reach = camera.focal * camera.baseline * settings.scale / _LEAST_PARALLAX
            kinds = {f"beyond {reach:.3g} m, where depth is mostly noise": far, "in specks": specks}
            listed = "; ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
            journal.tell(
                f"the cloud leaves out {far + specks:,} points ({listed}): "
                "--keep-all-points keeps them"
            )
    if not keep.any():
        cause = _why_empty(valid, finite, cropped, depth)
        journal.tell(StereoWarning("empty-cloud", f"the cloud is empty: {cause}"))
    return keep


def within_limits(depth: np.ndarray, settings: Settings) -> np.ndarray:
    return (depth >= (settings.min_depth or 0)) & (depth <= (settings.max_depth or np.inf))


def _why_empty(
    valid: np.ndarray, finite: np.ndarray, cropped: np.ndarray, depth: np.ndarray
) -> str:
    if not valid.any():
        return "no pixel has a valid match"
    if not finite.any():
        return "all lies at or beyond infinity, so check the calibration and the views' order"
    if not cropped.any():
        span = f"{depth[finite].min():.3g} to {depth[finite].max():.3g} m"
        return f"the scene lies at {span}, outside --min-depth and --max-depth"
    return "every point is too far away or stray; --keep-all-points keeps them"
