"""What the stages after the survey work on."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from lestereo_gpu.backends.mccnn import Network
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.rectification import Warp
from lestereo_gpu.model.maps import RawMaps, Rough
from lestereo_gpu.model.pair import NEARER, VIEWS, Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import disparities
from lestereo_gpu.model.prior import Prior
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.patterns import in_settled_period


class Problem(NamedTuple):
    photos: Pair[Photo]
    span: Range
    settings: Settings
    camera: Camera | None = None
    warp: Warp | None = None  # if we rectified the pair
    volumes: Sequence[np.ndarray] = ()  # the user's: the left view's, and perhaps the right's
    network: Network | None = None
    prior: Prior | None = None
    rough: Pair[Rough] | None = None  # once it is made
    start: Pair[np.ndarray] | None = None  # that at full size
    guess: np.ndarray | None = None  # the prior, fitted; NaN where unknown

    def starting_from(self, rough: Pair[Rough]) -> Self:
        shape = self.photos.left.shape
        start = VIEWS.map(lambda view: rough[view].filled(shape, NEARER[view]))
        return self._replace(rough=rough, start=start)

    def raw_maps(self, view: int, own: np.ndarray, other: np.ndarray | None) -> RawMaps:
        """For post-processing: from this view's planes, and the other's if it was matched."""
        photos, span = self.photos.seen_from(view), self.span.seen_from(view)
        if self.rough:
            own = in_settled_period(own, self.rough[view])
            other = None if other is None else in_settled_period(other, self.rough[1 - view])
        across = None if other is None else disparities(other)
        return RawMaps(own, across, photos, span, NEARER[view])
