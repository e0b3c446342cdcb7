"""A batch on Dask distributed: the client's side."""

import contextlib
import itertools
import logging
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from lestereo_gpu.batch.cluster_worker import process_on_worker
from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.task import Outcome
from lestereo_gpu.errors import InputError, RunError, missing_extra
from lestereo_gpu.matching.job import Options
from lestereo_gpu.runtime.journal import log

_CONNECT_SECONDS = 4
_PAIRS_PER_WORKER = 2  # in flight: one is matched while the other is read or written


def run_on_cluster(
    entries: Iterable[Entry], out: Path, options: Options, address: str
) -> Generator[Outcome, None, None]:
    """Outcomes in the order in which they come. Only paths travel; the storage is shared."""
    try:
        import distributed
    except ImportError as error:
        raise missing_extra("--scheduler", "cluster") from error
    for name in ("distributed", "distributed.client"):  # we report failures ourselves
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        advice = "check the address and that it is running"
        raise InputError(f"no Dask scheduler answers at {address}: {advice}") from error

    waiting, running, told = iter(entries), dict[Any, Entry](), False
    try:
        while True:
            workers = _worker_count(client, address)
            if not workers and not told:
                log.info("the scheduler has no workers yet: waiting for some")
            told = not workers
            room = _PAIRS_PER_WORKER * max(workers, 1) - len(running)
            for entry in itertools.islice(waiting, max(room, 0)):
                running[client.submit(process_on_worker, entry, out, options, pure=False)] = entry
            if not running:
                return
            # The timeout is for noticing new workers, and a scheduler that is gone.
            with contextlib.suppress(TimeoutError, CancelledError):
                distributed.wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                if future.cancelled():  # we never cancel, so the connection was lost
                    raise _gone(address)
                if outcome := _outcome(future, running[future]):
                    del running[future]
                    yield outcome
    finally:
        client.close(timeout=1)


def _worker_count(client: Any, address: str) -> int:
    try:
        if client.status == "running":
            return len(client.nthreads())
    except (OSError, AttributeError):
        pass
    raise _gone(address)


def _gone(address: str) -> RunError:
    return RunError(f"the scheduler at {address} is gone: run the command again to resume")


def _outcome(future: Any, entry: Entry) -> Outcome | None:
    """None if the answer was lost on its way, in which case the next round looks again."""
    try:
        outcome: Outcome = future.result(timeout=5)
    except (TimeoutError, CancelledError):
        return None
    except Exception as error:  # it killed several workers, or they lack the package
        return Outcome(entry, "failed", error=f"{type(error).__name__}: {error}")
    return outcome
