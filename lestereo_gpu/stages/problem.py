"""What the stages after the survey work on."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from lestereo_gpu.backends.mccnn import Network
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.model.maps import RawMaps, Rough
from lestereo_gpu.model.pair import NEARER, VIEWS, Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import disparities
from lestereo_gpu.settings import Settings


class Problem(NamedTuple):
    photos: Pair[Photo]
    span: Range
    settings: Settings
    camera: Camera | None = None
    volumes: Sequence[np.ndarray] = ()  # the user's: the left view's, and perhaps the right's
    network: Network | None = None
    start: Pair[np.ndarray] | None = None  # the rough match at full size, once it is made

    def starting_from(self, rough: Pair[Rough]) -> Self:
        shape = self.photos.left.shape
        return self._replace(start=VIEWS.map(lambda view: rough[view].filled(shape, NEARER[view])))

    def raw_maps(self, view: int, own: np.ndarray, other: np.ndarray | None) -> RawMaps:
        """For post-processing: from this view's planes, and the other's if it was matched."""
        photos, span = self.photos.seen_from(view), self.span.seen_from(view)
        across = None if other is None else disparities(other)
        inside = Pair(photos.left.inside, photos.right.inside)
        return RawMaps(own, across, photos.left.colours, inside, span, NEARER[view])
