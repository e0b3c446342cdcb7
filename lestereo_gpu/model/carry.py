"""Carries a frame's planes over to the next, and tells how well they fit it."""

import cv2
import numpy as np

from lestereo_gpu.model.maps import Rough, enlarged
from lestereo_gpu.model.planes import at_matches, coordinates, disparities
from lestereo_gpu.model.view import FeatureTerm, Labels

DOUBTFUL_GAP = 1.0  # pixels of the rough match


def carried(labels: Labels, shifts: np.ndarray) -> Labels:
    """`shifts` are those of `Motion`."""
    shape = labels.costs.shape
    (x, y), (dx, dy, *exact) = coordinates(*shape), (enlarged(s, shape) for s in cv2.split(shifts))
    source, border = (x + dx, y + dy), {"borderMode": cv2.BORDER_REPLICATE}
    planes, costs = (cv2.remap(part, *source, cv2.INTER_NEAREST, **border) for part in labels)
    planes[..., 2] += planes[..., 0] * exact[0] + planes[..., 1] * exact[1]
    return Labels(planes, costs)


def misfit(
    labels: Labels, term: FeatureTerm, rough: Rough | None, shape: tuple[int, ...]
) -> np.ndarray:
    """Means on a small copy, as channels: by how much the cost is above the labels' own; the share
    of pixels that the rough match is sure of; and the share that it puts elsewhere."""
    disparity = disparities(labels.planes)
    rise = term.costs(at_matches(term.other.astype(np.float32), disparity)) - labels.costs
    trusted = against = np.zeros(rise.shape, bool)
    if rough is not None:
        trusted, step = (
            enlarged(rough.margin > 0, rise.shape),
            rise.shape[1] / rough.margin.shape[1],
        )
        against = trusted & (
            abs(enlarged(rough.disparity, rise.shape) - disparity) > DOUBTFUL_GAP * step
        )
    parts = (part.astype(np.float32, copy=False) for part in (rise, trusted, against))
    return np.dstack(
        [cv2.resize(part, shape[::-1], interpolation=cv2.INTER_AREA) for part in parts]
    )
