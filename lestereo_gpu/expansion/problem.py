"""What is to be optimised, and what Algorithm 1 asks of the optimiser that makes its moves."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from lestereo_gpu.core.pair import Range
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cost import Cost
from lestereo_gpu.expansion.schedule import Visit
from lestereo_gpu.settings import Level, Settings


class Targets(NamedTuple):
    """The three disparity maps that planes are fitted to: the start, the SGM map, and the prior."""

    maps: Array  # float32, h x w x 3, NaN where unknown
    cell: tuple[float, float]  # the width and height of one of their pixels, in the image's
    has_prior: bool = False


class View(NamedTuple):
    """One view of a pair, at full size."""

    side: int  # 0 is left
    colours: Array  # float32, H x W x 3, 0..255
    cost: Cost
    disparity_range: Range
    targets: Targets | None = None
    margin: float = 0.0  # pixels around which a plane must stay in the range


class Problem(NamedTuple):
    """One view at one level. Its maps have a pixel for each block, and its planes count x and y in
    blocks. Disparities are in the image's pixels at every level."""

    level: Level
    cost: Cost  # of the image's pixels
    colours: Array  # float32, h x w x 3
    weights: Array  # float32, h x w x (neighbors / 2): lambda * w_pq, to neighbours 0, 2, 4 and 6
    targets: Array | None  # float32, h x w x 3
    planes: Array | None  # float32, h x w x 3: those of the level above
    disparity_range: Range
    margin: float  # in blocks

    @property
    def shape(self) -> tuple[int, int]:
        return self.colours.size


class Labeling(Protocol):
    """A plane for each block of one view or both. A cell meets the same moves in any optimiser."""

    def expand(self, visits: Mapping[int, Visit]) -> Iterator[float]:
        """Run each view's visit, given by the view's place among those opened, at every cell of
        its grid. Yields the fraction done on the way."""

    def energies(self) -> Callable[[], list[float]]:
        """Each view's energy as it is now. Only calling the function waits for a GPU."""

    def planes(self) -> list[Array]:
        """A copy of each view's planes, h x w x 3."""


class Optimizer(Protocol):
    """Makes moves: on the CPU, with device cuts, or with host cuts. It owns their memory."""

    def setup(self) -> None:
        """Get ready for a match. It is quick the second time, and may follow `close`."""

    def takes_both(self, views: Sequence[View], settings: Settings) -> bool:
        """Whether `open` may be given the problems of both views at once."""

    def open(
        self, problems: Sequence[Problem], settings: Settings, visits: list[Visit]
    ) -> AbstractContextManager[Labeling]:
        """A labeling of one level, which is ready for these visits."""

    def cancel(self) -> None:
        """From another thread: make `expand` end soon."""

    def close(self) -> None: ...
