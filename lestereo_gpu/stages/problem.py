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
from lestereo_gpu.model.prior import Prior
from lestereo_gpu.model.raster import Georeference
from lestereo_gpu.optimize.backend import Stages
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.frame import Sequel


class Problem(NamedTuple):
    photos: Pair[Photo]
    span: Range
    settings: Settings
    camera: Camera | None = None
    warp: Warp | None = None  # if we rectified the pair
    volumes: Sequence[np.ndarray] = ()  # the user's: the left view's, and perhaps the right's
    network: Network | None = None
    prior: Prior | None = None
    sources: tuple[str, ...] = ()  # the files that it was read from
    georeference: Georeference = ()  # of the left view, while it holds
    full: Pair[Photo] | None = None  # if `photos` are reduced copies of them
    sequel: Sequel | None = None
    rough: Pair[Rough] | None = None  # once it is made
    start: Pair[np.ndarray] | None = None  # that at full size
    guess: np.ndarray | None = None  # the prior, fitted; NaN where unknown

    def starting_from(self, rough: Pair[Rough], stages: Stages) -> Self:
        shape = self.photos.left.shape
        start = VIEWS.map(lambda view: stages.filled(rough[view], shape, NEARER[view]))
        return self._replace(rough=rough, start=start)

    def raw_maps(
        self, left: np.ndarray, right: np.ndarray | None, stages: Stages
    ) -> tuple[RawMaps, RawMaps | None]:
        """For post-processing each view that was matched, from their planes."""

        def settled(view: int, planes: np.ndarray) -> np.ndarray:
            if self.rough and self.rough[view].period is not None:
                return stages.in_settled_period(planes, self.rough[view])
            return planes

        def raw(view: int, own: np.ndarray, other: np.ndarray | None) -> RawMaps:
            photos, span = self.photos.seen_from(view), self.span.seen_from(view)
            across = None if other is None else stages.disparities(other)
            return RawMaps(own, across, photos, span, NEARER[view])

        left = settled(0, left)
        if right is None:
            return raw(0, left, None), None
        right = settled(1, right)
        return raw(0, left, right), raw(1, right, left)
