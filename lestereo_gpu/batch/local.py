"""A batch in this process: one Matcher for each GPU, or one for the CPU."""

import itertools
import threading
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path

from lestereo_gpu.backends.choice import usable_devices
from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.task import Matchers, Outcome, process
from lestereo_gpu.errors import RunError
from lestereo_gpu.matching.job import Options
from lestereo_gpu.matching.matcher import Matcher
from lestereo_gpu.runtime.machine import worker_count
from lestereo_gpu.settings import Settings

_SPARE_THREADS = 2  # one reads the next pair and one writes the last


def local_matchers(settings: Settings) -> Matchers:
    devices = usable_devices(settings)
    if len(devices) < 2:
        return Matchers([Matcher(settings.replace(device=devices[0]) if devices else settings)])
    workers = max(worker_count(settings) // len(devices), 1)
    return Matchers(Matcher(settings.replace(device=device, workers=workers)) for device in devices)


def run_locally(
    entries: Iterable[Entry], out: Path, options: Options
) -> Generator[Outcome, None, None]:
    """Outcomes in the order in which they come."""
    matchers, waiting, stopping = local_matchers(options.settings), iter(entries), threading.Event()

    def check(stage: str, share: float) -> None:
        if stopping.is_set():
            raise RunError("the batch was stopped")

    threads = len(matchers.all) + _SPARE_THREADS
    running: set[Future[Outcome]] = set()
    executor = ThreadPoolExecutor(threads, "lestereo-batch")
    try:
        while True:
            for entry in itertools.islice(waiting, threads - len(running)):
                running.add(executor.submit(process, entry, out, options, matchers, check))
            if not running:
                return
            finished, running = wait(running, 0.25, FIRST_COMPLETED)
            yield from (future.result() for future in finished)
    finally:
        stopping.set()
        for matcher in matchers.all:
            matcher.cancel()
        executor.shutdown()
        matchers.close()
