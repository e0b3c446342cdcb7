"""What the stages ask of a backend. How it computes, and where its data lies, is its own affair."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from lestereo_gpu.cameras.rectification import Rectifier, RowOffset
from lestereo_gpu.model.maps import Evidence, Maps, RawMaps, Rough, Tally
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.raster import Raster
from lestereo_gpu.model.view import FeatureTerm, Labels, View
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.runtime.threads import T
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


class Jury(NamedTuple):
    """How cues become a confidence."""

    weights: Mapping[str, float]  # for the log-odds of an error
    bias: float
    ceilings: tuple[float, float, float]  # of a filled pixel, one at a depth edge, and a guess
    wide: Search  # for a run that had no rough match
    loose: Search


class Labeling(Protocol):
    """A plane for each pixel of one view or both. A cell meets the same moves on any backend."""

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """Run each view's visit, given by the view's place among those opened, at every cell of
        the grid level. Yields the share done on the way."""

    def energies(self) -> list[float]: ...

    def labels(self) -> list[Labels]:
        """For each view: the caller's own copies."""


class Stages(Protocol):
    """The per-pixel work around the optimiser, in the order of a match. `CpuStages` leads to each
    one's statement in NumPy.

    The arrays that they give may lie on a device: a caller reads only their shape, and passes
    them back. They take the host's arrays as well.
    """

    def photos(self, rasters: Pair[Raster], /) -> Pair[Photo]: ...

    def rectify(self, photo: Photo, rectifier: Rectifier) -> Photo: ...

    def align(self, photo: Photo, offset: RowOffset) -> Photo: ...

    def shrunk(self, photo: Photo, shape: tuple[int, int], /) -> Photo: ...

    def rough_match(self, photos: Pair[Photo], search: Search) -> Pair[Rough]: ...

    def sure_patches(
        self, rough: Rough, least_margin: float, unit: float, smallest: int, /
    ) -> np.ndarray: ...

    def filled(self, rough: Rough, shape: tuple[int, int], nearer: int, /) -> np.ndarray: ...

    def features(self, photos: Pair[Photo], settings: Settings) -> FeatureTerm: ...

    def carried(self, labels: Labels, shifts: np.ndarray) -> Labels: ...

    def misfit(
        self, labels: Labels, term: FeatureTerm, rough: Rough | None, shape: tuple[int, ...]
    ) -> np.ndarray: ...

    def level(self, disparity: np.ndarray) -> np.ndarray: ...

    def disparities(self, planes: np.ndarray) -> np.ndarray: ...

    def in_settled_period(self, planes: np.ndarray, rough: Rough) -> np.ndarray: ...

    def postprocess(self, raw: RawMaps, settings: Settings) -> Maps: ...

    def shared_detail(
        self, photos: Pair[Photo], disparity: np.ndarray, valid: np.ndarray
    ) -> np.ndarray: ...

    def without_guesses(
        self, valid: np.ndarray, blank: np.ndarray, ambiguous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]: ...

    def picture(self, photo: Photo, /) -> np.ndarray: ...

    def confidence(self, evidence: Evidence, jury: Jury) -> np.ndarray: ...

    def tally(self, values: np.ndarray, mask: np.ndarray | None = None, small: float = 0) -> Tally:
        """This and the next two bring something to the host, and so wait for a device."""

    def sampled(self, shape: tuple[int, ...], *maps: np.ndarray) -> list[np.ndarray]: ...

    def on_host(self, data: T) -> T:
        """An array, or tuples of them."""


class Backend(Stages, Protocol):
    name: str
    counts: dict[str, int] | None  # its COUNTS

    @property
    def cuts(self) -> str | None:
        """Where the CUDA backend proposes and cuts."""

    def suited_to(self, settings: Settings) -> "Backend":
        """Itself, or one that leaves more to the host, where it lacks what these settings need."""

    def setup(self) -> None:
        """Get ready for a match. It is quick the second time, and may follow `close`."""

    def check_room(self, shape: tuple[int, int], search: Search, scale: float) -> None:
        """Raises if its device cannot hold such a match, with such a rough one."""

    def takes_together(self, views: Sequence[View], settings: Settings) -> bool:
        """Whether `open` may be given both views."""

    def open(
        self, views: Sequence[View], settings: Settings, visits: list[Visit]
    ) -> AbstractContextManager[Labeling]:
        """A labeling that is ready for these visits."""

    def kept(self, data: T) -> T:
        """Tuples of its arrays, for a Result: those on a device become `Remote`."""

    def recalled(self, data: T) -> T:
        """What any backend has kept, as this one's stages take it."""

    def cancel(self) -> None:
        """From another thread: make `expand` end soon."""

    def close(self) -> None: ...
