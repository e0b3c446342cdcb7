"""What the stages ask of a backend. How it computes, and where its data lies, is its own affair."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from lestereo_gpu.cameras.rectification import Rectifier, RowOffset
from lestereo_gpu.model.maps import Maps, RawMaps, Rough
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.view import FeatureTerm, View
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.settings import Settings

NetworkCosts = Callable[[Pair[np.ndarray], Range], np.ndarray]  # grey images to a volume on 0..1


class Search(NamedTuple):
    """A rough match: semi-global, with a census cost, on a reduced copy."""

    pixels: int  # of the copy, at most
    span: Range  # in the copy's pixels
    penalties: tuple[int, int, int]  # for a step and for a jump; the contrast that halves a jump's
    network: NetworkCosts | None  # added to the census cost


class Labeling(Protocol):
    """A plane for each pixel of one view. Every cell meets the same moves on any backend."""

    def expand(self, visit: Visit) -> Iterator[float]:
        """Run the visit at every cell of its grid level, and yield the share done on the way."""

    def energy(self) -> float: ...

    def planes(self) -> np.ndarray:
        """Float32, H x W x 3: the caller's own copy."""


class Backend(Protocol):
    """The per-pixel work of each stage, in the order of a match."""

    name: str

    def setup(self) -> None:
        """Get ready for a match. It is quick the second time, and may follow `close`."""

    def rectify(self, photo: Photo, rectifier: Rectifier) -> Photo: ...

    def align(self, photo: Photo, offset: RowOffset) -> Photo: ...

    def rough_match(self, photos: Pair[Photo], search: Search) -> Pair[Rough]: ...

    def rough_match_volume(self, costs: np.ndarray, low: int) -> Pair[Rough]: ...

    def features(self, photos: Pair[Photo], settings: Settings) -> FeatureTerm: ...

    def open(
        self, view: View, settings: Settings, visits: list[Visit]
    ) -> AbstractContextManager[Labeling]:
        """A labeling that is ready for these visits."""

    def postprocess(self, raw: RawMaps, settings: Settings) -> Maps: ...

    def weighted_median(
        self, planes: np.ndarray, image: np.ndarray, where: np.ndarray, settings: Settings
    ) -> np.ndarray:
        """New planes in the mask `where`. A fourth channel of `planes` scales their weights."""

    def cancel(self) -> None:
        """From another thread: make `expand` end soon."""

    def close(self) -> None: ...
