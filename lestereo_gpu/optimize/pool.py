"""The interface of a worker pool, and the pool of threads."""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from lestereo_gpu import native
from lestereo_gpu.optimize.workspace import NEXT_CELL, STOP, Worker, Workspace


class Pool(ABC):
    """Workers that all run the same call on one Workspace, and share out its cells."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._space: Workspace | None = None

    @abstractmethod
    def zeros(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """An array that the workers can see, until `release`."""

    @abstractmethod
    def share(self, array: np.ndarray) -> np.ndarray:
        """The same values where the workers can read them, copied only if need be."""

    def bind(self, space: Workspace) -> None:
        self._space = space
        self._bind(space)

    def run(self, method: str, *arguments: Any) -> None:
        """Call a method of Worker on every worker and wait for them all."""
        assert self._space is not None
        self._space.control[NEXT_CELL] = 0
        try:
            self._run(method, arguments)
        except BaseException:
            self.stop()
            raise

    def release(self) -> None:
        self._space = None
        self._bind(None)

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _bind(self, space: Workspace | None) -> None: ...

    @abstractmethod
    def _run(self, method: str, arguments: tuple[Any, ...]) -> None: ...

    def stop(self) -> None:
        """Make every worker return after its current move."""
        if (space := self._space) is not None:
            space.control[STOP] = 1


class ThreadPool(Pool):
    """The native calls release the GIL, so threads run them side by side."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._executor = ThreadPoolExecutor(workers, "lestereo-worker")
        self._workers: list[Worker] = []

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        return native.aligned_zeros(shape, dtype)

    def share(self, array: np.ndarray) -> np.ndarray:
        return array

    def close(self) -> None:
        self.stop()
        self._executor.shutdown()
        self.release()

    def _bind(self, space: Workspace | None) -> None:
        self._workers = [Worker(space) for _ in range(self.workers)] if space else []

    def _run(self, method: str, arguments: tuple[Any, ...]) -> None:
        if method == "advance_cells" and self.workers == 1:
            # A batch is short enough for Ctrl-C to wait, and a hand-over would cost more.
            self._workers[0].advance_cells(*arguments)
            return
        calls = [self._executor.submit(getattr(w, method), *arguments) for w in self._workers]
        while wait(calls, timeout=0.25).not_done:  # Windows sees Ctrl-C only between waits
            pass
        for call in calls:
            call.result()
