"""Every stage on the CPU."""

import contextlib
import importlib.util
from collections.abc import Iterator, Sequence
from typing import Self

from lestereo_gpu.backends.cpu.labeling import CpuLabeling
from lestereo_gpu.backends.cpu.pool import Pool, ThreadPool
from lestereo_gpu.backends.cpu.stages import CpuStages
from lestereo_gpu.errors import InputError
from lestereo_gpu.model.view import View
from lestereo_gpu.optimize.backend import Labeling, Search
from lestereo_gpu.optimize.schedule import Visit
from lestereo_gpu.runtime.machine import worker_count
from lestereo_gpu.runtime.threads import T
from lestereo_gpu.settings import Settings


class CpuBackend(CpuStages):
    name = "cpu"
    cuts: str | None = None
    counts: dict[str, int] | None = None

    def __init__(self, settings: Settings) -> None:
        if settings.solver == "pymaxflow" and not importlib.util.find_spec("maxflow"):
            raise InputError("--solver pymaxflow needs PyMaxflow: run pip install PyMaxflow")
        usual = "processes" if settings.solver == "pymaxflow" else "threads"  # it holds the GIL
        super().__init__(worker_count(settings))
        self._kind = settings.pool or usual
        self._pool: Pool | None = None

    def setup(self) -> None:
        if self._pool is None and self._kind == "processes":
            from lestereo_gpu.backends.cpu.processes import ProcessPool

            self._pool = ProcessPool(self._workers)
        self._pool = self._pool or ThreadPool(self._workers)

    def suited_to(self, settings: Settings) -> Self:
        return self

    def check_room(self, shape: tuple[int, int], search: Search, scale: float) -> None:
        """The host's memory is checked on reading."""

    def kept(self, data: T) -> T:
        return data

    def recalled(self, data: T) -> T:
        return self.on_host(data)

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
