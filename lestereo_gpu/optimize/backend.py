"""What the stages ask of a backend. How it computes, and where its data lies, is its own affair."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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

# What a backend with a device counts during a match. Waits are those that block the host.
COUNTS = ("launches", "waits", "bytes_to_device", "bytes_from_device", "dropped_moves")


class Search(NamedTuple):
    """A rough match: semi-global, with a census cost, on a reduced copy."""

    pixels: int  # of the copy, at most
    span: Range  # in the copy's pixels
    light: bool  # four paths and 5 x 5 windows, not eight and 7 x 7
    penalties: tuple[int, int, int, int]  # for a step and a jump; the contrasts that halve them
    network: NetworkCosts | None  # added to the census cost


class Labeling(Protocol):
    """A plane for each pixel of one view or both. A cell meets the same moves on any backend."""

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """Run each view's visit, given by the view's place among those opened, at every cell of
        the grid level. Yields the share done on the way."""

    def energies(self) -> list[float]: ...

    def planes(self) -> list[np.ndarray]:
        """Float32, H x W x 3 for each view: the caller's own copies."""


class Backend(Protocol):
    """The per-pixel work of each stage, in the order of a match."""

    name: str
    counts: dict[str, int] | None  # its COUNTS

    @property
    def cuts(self) -> str | None:
        """Where the CUDA backend proposes and cuts."""

    def setup(self) -> None:
        """Get ready for a match. It is quick the second time, and may follow `close`."""

    def rectify(self, photo: Photo, rectifier: Rectifier) -> Photo: ...

    def align(self, photo: Photo, offset: RowOffset) -> Photo: ...

    def rough_match(self, photos: Pair[Photo], search: Search) -> Pair[Rough]: ...

    def rough_match_volume(
        self, photos: Pair[Photo], costs: np.ndarray, low: int
    ) -> Pair[Rough]: ...

    def features(self, photos: Pair[Photo], settings: Settings) -> FeatureTerm: ...

    def takes_together(self, views: Sequence[View], settings: Settings) -> bool:
        """Whether `open` may be given both views."""

    def open(
        self, views: Sequence[View], settings: Settings, visits: list[Visit]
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
