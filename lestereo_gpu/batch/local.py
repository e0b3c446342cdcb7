"""A batch in this process: one Matcher for each GPU, or one for the CPU."""

import threading
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.task import Outcome, WorkerState, process
from lestereo_gpu.core.machine import worker_count
from lestereo_gpu.matching.choice import usable_devices
from lestereo_gpu.matching.job import Options
from lestereo_gpu.matching.matcher import Matcher
from lestereo_gpu.settings import Settings


def local_matchers(settings: Settings) -> dict[str, Matcher]:
    if not (devices := usable_devices(settings)):
        return {"the CPU": Matcher(settings)}
    if len(devices) > 1:
        settings = settings.replace(workers=max(worker_count(settings) // len(devices), 1))
    return {f"GPU {device}": Matcher(settings.replace(device=device)) for device in devices}


class LocalExecutor:
    """Runs pairs on threads, so that the next is read and the last written during a match."""

    def __init__(self, out: Path, options: Options) -> None:
        self._job, self._matchers = (out, options), local_matchers(options.settings)
        self._states = {name: WorkerState(matcher) for name, matcher in self._matchers.items()}
        self._depth = 3 if len(self._matchers) == 1 else 2
        self._threads = ThreadPoolExecutor(self._depth * len(self._matchers), "lestereo-batch")
        self._running, self._stopped = set[Future[Outcome]](), threading.Event()

    def workers(self) -> dict[str, int]:
        return dict.fromkeys(self._matchers, self._depth)

    def start(self, entry: Entry, worker: str) -> None:
        task = entry, *self._job, self._states[worker], self._stopped.is_set
        self._running.add(self._threads.submit(process, *task))

    def collect(self) -> list[Outcome]:
        finished, self._running = wait(self._running, 0.25, FIRST_COMPLETED)
        return [future.result() for future in finished]

    def abandon(self, entry: Entry) -> None:
        """There is nothing to do, since a local worker never disappears."""

    def close(self) -> list[Outcome]:
        """A pair that is matched already is still written. Returns those."""
        self._stopped.set()
        for matcher in self._matchers.values():
            matcher.cancel()
        self._threads.shutdown()
        for matcher in self._matchers.values():
            matcher.close()
        ended = (future.result() for future in self._running)
        return [outcome for outcome in ended if outcome.status != "failed"]
