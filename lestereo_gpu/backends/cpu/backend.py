"""Every stage on the CPU."""

import contextlib
from collections.abc import Iterator, Sequence

from lestereo_gpu.backends.cpu import rough_match, warp
from lestereo_gpu.backends.cpu.features import robust_term
from lestereo_gpu.backends.cpu.labeling import CpuLabeling
from lestereo_gpu.backends.cpu.pool import Pool, ThreadPool
from lestereo_gpu.backends.cpu.postprocess import postprocess, weighted_median
from lestereo_gpu.model.features import color_term
from lestereo_gpu.model.maps import Rough
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.view import FeatureTerm, View
from lestereo_gpu.optimize.backend import Labeling, Search
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.runtime.machine import worker_count
from lestereo_gpu.settings import Settings


class CpuBackend:
    name = "cpu"
    cuts: str | None = None
    counts: dict[str, int] | None = None

    def __init__(self, settings: Settings) -> None:
        usual = "processes" if settings.solver == "pymaxflow" else "threads"  # it holds the GIL
        self._workers, self._kind = worker_count(settings), settings.pool or usual
        self._pool: Pool | None = None

    def setup(self) -> None:
        if self._pool is None and self._kind == "processes":
            from lestereo_gpu.backends.cpu.processes import ProcessPool

            self._pool = ProcessPool(self._workers)
        self._pool = self._pool or ThreadPool(self._workers)

    rectify = staticmethod(warp.rectify)
    align = staticmethod(warp.align)
    rough_match_volume = staticmethod(rough_match.from_volume)
    postprocess = staticmethod(postprocess)
    weighted_median = staticmethod(weighted_median)

    def rough_match(self, photos: Pair[Photo], search: Search) -> Pair[Rough]:
        return rough_match.from_photos(photos, search, self._workers)

    def features(self, photos: Pair[Photo], settings: Settings) -> FeatureTerm:
        if settings.cost == "color":
            return color_term(photos, settings, self._workers)
        return robust_term(photos, self._workers)

    def takes_together(self, views: Sequence[View], settings: Settings) -> bool:
        return False  # one view keeps the workers busy, in half the memory

    @contextlib.contextmanager
    def open(
        self, views: Sequence[View], settings: Settings, visits: list[Visit]
    ) -> Iterator[Labeling]:
        (view,) = views
        with self._lent_pool() as pool:
            yield CpuLabeling(view, settings, visits, pool)

    def cancel(self) -> None:
        if (pool := self._pool) is not None:
            pool.stop()

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.close()

    @contextlib.contextmanager
    def _lent_pool(self) -> Iterator[Pool]:
        assert self._pool is not None, "setup comes first"
        yield self._pool
        self._pool.release()  # not after a failure, when workers may be in the middle of a call
