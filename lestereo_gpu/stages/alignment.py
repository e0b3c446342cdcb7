"""Finds and removes a small, smooth vertical offset between the two images."""

from dataclasses import dataclass

import cv2
import numpy as np

from lestereo_gpu.stages.corners import Matches, percentiles

_FEWEST_MATCHES = 20
_BAND = 256  # rows warped at a time, to keep the maps small


@dataclass(frozen=True)
class RowOffset:
    """How much lower things lie in the right image: a quadratic in its coordinates, as a share of
    the height, so that it holds at any scale."""

    coefficients: np.ndarray

    def rows(self, x: np.ndarray, y: np.ndarray, height: int, width: int) -> np.ndarray:
        terms = zip(self.coefficients.tolist(), _terms(x, y, height, width), strict=True)
        return height * np.asarray(sum(coefficient * term for coefficient, term in terms))

    def at(self, matches: Matches) -> np.ndarray:
        return self.rows(matches.right[:, 0], matches.left[:, 1], *matches.shape)

    def remove(self, right: np.ndarray) -> np.ndarray:
        height, width = right.shape[:2]
        aligned = np.empty_like(right)
        for top in range(0, height, _BAND):
            rows = np.arange(top, min(top + _BAND, height), dtype=np.float32)
            x, y = np.meshgrid(np.arange(width, dtype=np.float32), rows)
            source = y + self.rows(x[:1], y[:, :1], height, width)
            aligned[top : top + _BAND] = cv2.remap(
                right, x, source, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
            )
        return aligned.clip(0, 255, out=aligned)


def _terms(x: np.ndarray, y: np.ndarray, height: int, width: int) -> list[np.ndarray]:
    u, v = (2 * x + 1) / width - 1, (2 * y + 1) / height - 1
    return [np.ones_like(u), u, v, u * v, u * u, v * v]


def fit_row_offset(matches: Matches) -> RowOffset | None:
    """A robust fit, or None where there are too few matches to trust one."""
    if len(matches.left) < _FEWEST_MATCHES:
        return None
    height, width = matches.shape
    design = np.stack(_terms(matches.right[:, 0], matches.left[:, 1], height, width), axis=1)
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
    return RowOffset(coefficients / height)
