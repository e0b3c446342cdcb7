"""What the stages after the survey work on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lestereo_gpu.backends.mccnn import Network
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.settings import Settings


class Problem(NamedTuple):
    photos: Pair[Photo]
    span: Range
    settings: Settings
    camera: Camera | None = None
    volumes: Sequence[np.ndarray] = ()  # the user's: the left view's, and perhaps the right's
    network: Network | None = None
    start: Pair[np.ndarray] | None = None  # the rough match at full size, once it is made
