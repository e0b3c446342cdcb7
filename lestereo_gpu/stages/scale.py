"""Matching at a share of the size: the problem on its way down, and the maps on their way up."""

import math

import cv2
import numpy as np

from lestereo_gpu.backends.cpu.postprocess import weighted_median
from lestereo_gpu.model.maps import enlarged
from lestereo_gpu.model.pair import Range
from lestereo_gpu.model.planes import at_depth_edges, clip, disparities
from lestereo_gpu.optimize.backend import Stages
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.problem import Problem

_WIDEST_MEDIAN = 8


def matched_shape(shape: tuple[int, int], settings: Settings) -> tuple[int, int]:
    height, width = (max(round(side * settings.scale), 1) for side in shape)
    return height, width


def reduced(problem: Problem, stages: Stages) -> Problem:
    full = problem.photos.left.shape
    if (shape := matched_shape(full, problem.settings)) == full:
        return problem
    low, high = (end * shape[1] / full[1] for end in problem.span)
    return problem._replace(
        photos=problem.photos.map(lambda photo: stages.shrunk(photo, shape)),
        span=Range(max(math.floor(low), 1 - shape[1]), min(math.ceil(high), shape[1] - 1)),
        camera=problem.camera and problem.camera.resized(full, shape),
        full=problem.photos,
    )


def restored(
    planes: np.ndarray, valid: np.ndarray, picture: np.ndarray, span: Range, settings: Settings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Planes, disparities and validity at the picture's size. Depth edges move onto its edges."""
    shape = picture.shape[:2]
    down, across = np.divide(valid.shape, shape).tolist()
    edges = enlarged(at_depth_edges(disparities(planes)), shape)
    # A pixel's centre at x lies at (x + 0.5) * across - 0.5 in the small image.
    to_full = np.array([[across, 0, 0], [0, down, 0], [(across - 1) / 2, (down - 1) / 2, 1]])
    planes = enlarged(cv2.transform(planes, to_full / across), shape)
    radius = min(math.ceil(1.5 / across), _WIDEST_MEDIAN)
    planes = weighted_median(
        planes, picture.astype(np.float32), edges, settings.replace(median_radius=radius)
    )
    return planes, clip(planes, span), enlarged(valid, shape)
