"""The one real pair that every user has: Middlebury's Motorcycle, which the build puts here."""

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.device import native
from lestereo_gpu.io.images import read_image
from lestereo_gpu.io.truth import Truth

# As scikit-image documents them for its quarter-size copy.
CAMERA = Camera(994.978, 0.193001, cx=311.193, cy=254.877, doffs=31.086)


def motorcycle() -> tuple[Pair[np.ndarray], Truth]:
    folder = native.installed_package() / "sample"
    views = Pair("left", "right").map(lambda side: read_image(folder / f"motorcycle_{side}.png"))
    with np.load(folder / "motorcycle_disp.npz") as stored:
        truth = stored["arr_0"]
    return views, Truth(np.where(np.isfinite(truth), truth, np.inf))
