"""Finds a small, smooth vertical offset between the two images."""

import numpy as np

from lestereo_gpu.cameras.rectification import RowOffset, quadratic_terms
from lestereo_gpu.stages.corners import Matches, percentiles

_FEWEST_MATCHES = 20


def fit_row_offset(matches: Matches) -> RowOffset | None:
    """A robust fit, or None where there are too few matches to trust one."""
    if len(matches.left) < _FEWEST_MATCHES:
        return None
    design = np.stack(quadratic_terms(*matches.places, *matches.shape), axis=1)
    drop = matches.drop.astype(np.float64)
    # Damping keeps the fit level where the matches cover only a part of the image.
    damping = np.diag([1e-6, 0.02, 0.02, 0.2, 0.2, 0.2])
    residual = drop - percentiles(drop, 50)[0]
    for scale in (2, 1, 0.5, 0.25, 0.15, 0.15, 0.15):
        weighted = design.T / (1 + (residual / scale) ** 2) ** 2
        coefficients = np.linalg.solve(weighted @ design + damping, weighted @ drop)
        residual = drop - design @ coefficients
    if np.count_nonzero(abs(residual) < 0.5) < _FEWEST_MATCHES:
        return None
    return RowOffset((coefficients / matches.shape[0]).tolist())
