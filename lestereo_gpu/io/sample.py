"""The one real pair that every user has: Middlebury's Motorcycle, from scikit-image."""

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.io.truth import Truth
from lestereo_gpu.model.pair import Pair

# As scikit-image documents them for its quarter-size copy.
CAMERA = Camera(994.978, 0.193001, cx=311.193, cy=254.877, doffs=31.086)


def motorcycle() -> tuple[Pair[np.ndarray], Truth]:
    from skimage.data import stereo_motorcycle

    left, right, truth = stereo_motorcycle()
    return Pair(left, right), Truth(np.where(np.isfinite(truth), truth, np.inf))
