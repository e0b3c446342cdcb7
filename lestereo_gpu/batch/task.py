"""One pair of a batch, wherever it runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.resume import look_back
from lestereo_gpu.errors import InputError, RunError
from lestereo_gpu.io.atomic import remove_leftovers
from lestereo_gpu.matching.job import Job, Options
from lestereo_gpu.matching.matcher import Matcher, run_match


@dataclass(frozen=True)
class Outcome:
    entry: Entry
    status: str  # "done", "skipped" or "failed"
    seconds: float | None = None
    scores: dict[str, float] = field(default_factory=dict)
    warnings: list[dict[str, str]] = field(default_factory=list)
    error: str | None = None


def process(
    entry: Entry, out: Path, options: Options, matcher: Matcher, is_abandoned: Callable[[], bool]
) -> Outcome:
    """A pair's failure is its outcome, so that the rest go on."""

    def check(*_: object) -> None:
        if is_abandoned():
            raise RunError("the batch was stopped")

    try:
        job = Job(entry.files(), out / entry.name, options)
        record, keys = look_back(job)
        if record is not None:
            return _finished(entry, "skipped", record)
        inputs, truth = job.load()
        result = run_match(matcher, inputs, check)
        remove_leftovers(job.out)
        return _finished(entry, "done", job.write(result, truth, check, **keys))
    except Exception as error:
        ours = isinstance(error, InputError | RunError)
        message = str(error) if ours else f"{type(error).__name__}: {error}"
        return Outcome(entry, "failed", error=message)


def _finished(entry: Entry, status: str, record: dict[str, Any]) -> Outcome:
    seconds = round(sum(record["seconds"].values()), 3)
    return Outcome(entry, status, seconds, record["scores"] or {}, record["warnings"])
