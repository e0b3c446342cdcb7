"""One pair of a batch, wherever it runs."""

import contextlib
import queue
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.resume import look_back
from lestereo_gpu.errors import InputError, RunError
from lestereo_gpu.io.atomic import remove_leftovers
from lestereo_gpu.matching.job import Job, Options
from lestereo_gpu.matching.matcher import Matcher, run_match
from lestereo_gpu.runtime.journal import Callback


@dataclass(frozen=True)
class Outcome:
    entry: Entry
    status: str  # "done", "skipped" or "failed"
    seconds: float | None = None
    scores: dict[str, float] = field(default_factory=dict)
    warnings: list[dict[str, str]] = field(default_factory=list)
    error: str | None = None


class Matchers:
    """Lends each warm Matcher to one thread at a time, while the others read and write."""

    def __init__(self, matchers: Iterable[Matcher]) -> None:
        self.all = list(matchers)
        self._idle: queue.SimpleQueue[Matcher] = queue.SimpleQueue()
        for matcher in self.all:
            self._idle.put(matcher)

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Matcher]:
        matcher = self._idle.get()
        try:
            yield matcher
        finally:
            self._idle.put(matcher)

    def close(self) -> None:
        for matcher in self.all:
            matcher.close()


def process(
    entry: Entry, out: Path, options: Options, matchers: Matchers, progress: Callback | None = None
) -> Outcome:
    """A pair's failure is its outcome, so that the rest go on."""
    try:
        job = Job(entry.files(), out / entry.name, options)
        record, keys = look_back(job)
        if record is not None:
            return _finished(entry, "skipped", record)
        inputs, truth = job.load()
        with matchers.borrowed() as matcher:
            result = run_match(matcher, inputs, progress)
        remove_leftovers(job.out)
        return _finished(entry, "done", job.write(result, truth, **keys))
    except Exception as error:
        ours = isinstance(error, InputError | RunError)
        message = str(error) if ours else f"{type(error).__name__}: {error}"
        return Outcome(entry, "failed", error=message)


def _finished(entry: Entry, status: str, record: dict[str, Any]) -> Outcome:
    seconds = round(sum(record["seconds"].values()), 3)
    return Outcome(entry, status, seconds, record["scores"] or {}, record["warnings"])
