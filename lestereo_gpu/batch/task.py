"""One pair of a batch, wherever it runs."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lestereo_gpu.batch import rgbd
from lestereo_gpu.batch.geometries import Geometries
from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.resume import Hashes, find_stored_run
from lestereo_gpu.batch.sequence import FrameChain
from lestereo_gpu.errors import InputError, RunError
from lestereo_gpu.io.atomic import remove_leftovers
from lestereo_gpu.io.scenes import Truth
from lestereo_gpu.matching.inputs import Inputs
from lestereo_gpu.matching.job import Job, Options
from lestereo_gpu.matching.matcher import Matcher, run_match
from lestereo_gpu.results.folder import rescore
from lestereo_gpu.stages.sequence import TemporalState


@dataclass(frozen=True)
class Outcome:
    entry: Entry
    status: str  # "done", "skipped" or "failed"
    seconds: float | None = None
    scores: dict[str, float] = field(default_factory=dict)
    warnings: list[dict[str, str]] = field(default_factory=list)
    error: str | None = None
    notes: list[str] = field(default_factory=list)
    pinhole: dict[str, Any] | None = None  # the camera of its RGB-D frame, if that was exported


class WorkerState:
    """A Matcher, and what one batch hands from pair to pair on it."""

    def __init__(self, matcher: Matcher) -> None:
        self.matcher, self.chain, self.hashes = matcher, FrameChain(), Hashes()
        self.geometries = Geometries()


def process(
    entry: Entry,
    out: Path,
    options: Options,
    state: WorkerState,
    is_abandoned: Callable[[], bool],
    may_write: Callable[[], bool] = lambda: True,
) -> Outcome:
    """A pair's failure is its outcome, so that the rest go on."""

    def check(*_: object) -> None:
        if is_abandoned():
            raise RunError("the batch was stopped")

    def veto() -> None:
        if not may_write():
            raise RunError("the batch was stopped")

    def make_job(entry: Entry) -> Job:
        return Job(entry.files(), out / entry.name, options)

    def load(entry: Entry, job: Job) -> tuple[Inputs, Truth | None]:
        inputs, truth = job.load()
        return inputs._replace(geometries=state.geometries.of(entry, make_job)), truth

    def again(earlier: Entry, before: TemporalState | None) -> TemporalState | None:
        with contextlib.suppress(InputError):  # it has failed in its own turn too
            inputs = load(earlier, make_job(earlier))[0]._replace(before=before)
            return run_match(state.matcher, inputs, check)._state
        return None

    try:
        with state.chain.expecting(entry) as hand_on:
            history = [state.hashes.of_earlier(one, make_job) for one in entry.before]
            job = make_job(entry)
            record, keys = find_stored_run(job, state.hashes.of(entry, job) + history)
            is_done = record and (not options.export or rgbd.is_exported(out, entry, record))
            if record and is_done and (record := rescore(job.out, record, job.truth())):
                return _make_outcome(entry, "skipped", record)
            inputs, truth = load(entry, job)
            inputs = inputs._replace(before=state.chain.frame_before(entry, again))
            result = run_match(state.matcher, inputs, check)
            if options.sequence:
                hand_on(result._state)
        remove_leftovers(job.out)
        if options.export:
            veto()
            keys["rgbd"] = rgbd.export_frame(out, entry, result)
        return _make_outcome(entry, "done", job.write(result, truth, veto, **keys))
    except Exception as error:
        ours = isinstance(error, InputError | RunError)
        message = str(error) if ours else f"{type(error).__name__}: {error}"
        return Outcome(entry, "failed", error=message)


def _make_outcome(entry: Entry, status: str, record: dict[str, Any]) -> Outcome:
    seconds = round(sum(record["seconds"].values()), 3)
    notes = list(record["notes"]) if status == "done" else []
    told = record["scores"] or {}, record["warnings"], None, notes
    return Outcome(entry, status, seconds, *told, record.get("rgbd", {}).get("intrinsic"))
