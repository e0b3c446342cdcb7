"""A batch on Dask distributed: the client's side."""

import contextlib
import itertools
import logging
import pkgutil
import time
from collections import defaultdict
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from lestereo_gpu.batch.cluster_worker import process_on_worker
from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.task import Outcome
from lestereo_gpu.core.journal import log
from lestereo_gpu.core.version import __version__
from lestereo_gpu.errors import InputError, RunError, missing_extra
from lestereo_gpu.matching.job import Options

_CONNECT_SECONDS = 4
_PAIRS_PER_WORKER = 2  # in flight: one is matched while the other is read or written
# Only the standard library's code is sure to arrive where ours may be missing.
_ASK_VERSION = pkgutil.resolve_name, "lestereo_gpu:__version__"
_ADVICE = f"install lestereo-gpu {__version__} there"


class DaskExecutor:
    """Runs pairs on Dask workers. Only paths are sent, so they must share the storage."""

    def __init__(self, out: Path, options: Options, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise missing_extra("--scheduler", "cluster") from error
        for name in ("distributed", "distributed.client"):  # we report failures ourselves
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError, TypeError) as error:
            advice = "check the address and that it is running"
            raise InputError(f"no Dask scheduler answers at {address}: {advice}") from error
        self._job, self._address, self._wait = (out, options), address, distributed.wait
        self._turns = itertools.count()
        self._running: dict[Entry, Any] = {}
        self._fit, self._unfit, self._is_waiting = set[str](), set[str](), False
        try:
            answer = self._client.run_on_scheduler(*_ASK_VERSION)
        except Exception as error:
            answer = error
        if lack := _describe_mismatch(answer):
            self.close()
            raise InputError(f"the scheduler at {address} {lack}: {_ADVICE}")

    def workers(self) -> dict[str, int]:
        try:
            present = set(self._client.nthreads()) if self._client.status == "running" else None
        except (OSError, AttributeError):
            present = None
        if present is None:
            raise self._gone()
        if newcomers := present - self._fit - self._unfit:
            self._examine(newcomers)
        usable = sorted(present & self._fit)
        if not usable and not self._is_waiting:
            log.info("the scheduler has no workers yet: waiting for some")
        self._is_waiting = not usable
        self._addresses = {f"the worker at {address}": address for address in usable}
        return dict.fromkeys(self._addresses, _PAIRS_PER_WORKER)

    def start(self, entry: Entry, worker: str) -> None:
        where = {"workers": [self._addresses[worker]], "pure": False}
        turn = -next(self._turns)  # a frame must not overtake the one before it
        task = process_on_worker, entry, *self._job, self._client.id
        self._running[entry] = self._client.submit(*task, priority=turn, **where)

    def collect(self) -> list[Outcome]:
        if not self._running:
            time.sleep(0.5 * self._is_waiting)
            return []
        # The timeout is for noticing new workers, and a scheduler that is gone.
        with contextlib.suppress(TimeoutError, CancelledError):
            self._wait(list(self._running.values()), timeout=1, return_when="FIRST_COMPLETED")
        ended = [entry for entry, future in self._running.items() if future.done()]
        return [outcome for entry in ended if (outcome := self._outcome(entry))]

    def abandon(self, entry: Entry) -> None:
        self._running.pop(entry).cancel()

    def close(self) -> list[Outcome]:
        """The scheduler then releases our tasks, which the workers notice."""
        self._client.close(timeout=1)
        return []

    def _examine(self, newcomers: set[str]) -> None:
        lacking = defaultdict(list)
        answers = self._client.run(*_ASK_VERSION, workers=list(newcomers), on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, OSError):  # it has just gone, or cannot be reached yet
                continue
            lack = _describe_mismatch(answer)
            (self._unfit if lack else self._fit).add(address)
            lacking[lack].append(address)
        for lack, addresses in lacking.items():
            others = f" (and {len(addresses) - 1} more)" * (len(addresses) > 1)
            message = f"the worker at {min(addresses)}{others} {lack}: {_ADVICE}"
            if not self._fit:
                raise InputError(message)
            if lack:
                log.warning("warning: %s; it gets no pairs", message)

    def _outcome(self, entry: Entry) -> Outcome | None:
        """The pair's outcome, or None if the answer was lost; the next round then asks again."""
        if self._running[entry].cancelled():  # not by us, so the connection was lost
            raise self._gone()
        try:
            outcome: Outcome = self._running[entry].result(timeout=5)
        except (TimeoutError, CancelledError):
            return None
        except Exception as error:
            outcome = Outcome(entry, "failed", error=f"{type(error).__name__}: {error}")
        del self._running[entry]
        return outcome

    def _gone(self) -> RunError:
        return RunError(
            f"the scheduler at {self._address} is gone: run the command again to resume"
        )


def _describe_mismatch(answer: object) -> str:
    if isinstance(answer, BaseException):
        return f"cannot import the package ({answer})"
    return "" if answer == __version__ else f"has version {answer}"
