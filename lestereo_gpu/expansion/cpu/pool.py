"""The interface of a worker pool, and the pool of threads."""

from abc import ABC, abstractmethod
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from lestereo_gpu.device import native
from lestereo_gpu.expansion.cpu.workspace import Worker, Workspace


class Pool(ABC):
    """Workers that all run the same calls on one Workspace, and share out its cells.

    Calls queue up, so that a worker can go on to the next one without waiting for anyone.
    """

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._space: Workspace | None = None
        self._unanswered = 0

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """An array that the workers can see, until `release`."""
        return native.aligned_zeros(shape, dtype)

    def share(self, array: np.ndarray) -> np.ndarray:
        """The same values where the workers can read them, copied only if need be."""
        return array

    def bind(self, space: Workspace | None) -> None:
        self.finish()
        self._space = space
        self._bind(space)

    def start(self, method: str, *arguments: Any) -> None:
        """Queue a call of a Worker's method for every worker, and return at once."""
        self._unanswered += 1
        self._start(method, arguments)

    def wait(self) -> None:
        """Waits until all workers have ended the oldest call that was not yet waited for."""
        self._unanswered -= 1
        try:
            self._wait()
        except BaseException:
            self.stop()
            raise

    def finish(self) -> None:
        while self._unanswered:
            self.wait()

    def release(self) -> None:
        self.bind(None)

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _bind(self, space: Workspace | None) -> None: ...

    @abstractmethod
    def _start(self, method: str, arguments: tuple[Any, ...]) -> None: ...

    @abstractmethod
    def _wait(self) -> None: ...

    def stop(self) -> None:
        """Make every worker return after its current move."""
        if (space := self._space) is not None:
            space.stop[0] = 1


class ThreadPool(Pool):
    """The native calls release the GIL, so threads run them side by side."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._threads = [ThreadPoolExecutor(1, "lestereo-worker") for _ in range(workers)]
        self._calls: deque[list[Future[None]]] = deque()
        self._workers: list[Worker] = []

    def close(self) -> None:
        self.stop()
        for thread in self._threads:
            thread.shutdown(cancel_futures=True)
        self._space, self._workers = None, []

    def _bind(self, space: Workspace | None) -> None:
        self._workers = [Worker(space) for _ in range(self.workers)] if space else []

    def _start(self, method: str, arguments: tuple[Any, ...]) -> None:
        pairs = zip(self._threads, self._workers, strict=True)
        self._calls.append([t.submit(getattr(w, method), *arguments) for t, w in pairs])

    def _wait(self) -> None:
        calls = self._calls.popleft()
        while wait(calls, timeout=0.25).not_done:  # Windows sees Ctrl-C only between waits
            pass
        for call in calls:
            call.result()
