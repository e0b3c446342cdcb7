"""Who matches which pair, for local GPUs and for Dask alike.

A failure may be the pair's fault or the worker's, and its message seldom says which. So the pair
is tried elsewhere: if it succeeds there, the worker was at fault.
"""

import itertools
from collections import Counter, defaultdict, deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.task import Outcome

_MAX_IN_DOUBT = 4  # pairs that await a verdict; with more, no new one starts
_VERDICTS = 2  # sound workers that must fail a pair, or deaths that it must be part of
_MAX_FAULTS = 2  # of a worker that has also done well


class Executor(Protocol):
    def workers(self) -> Mapping[str, int]:
        """The workers that are there now, and how many pairs each should have in flight."""

    def start(self, entry: Entry, worker: str) -> None: ...

    def collect(self) -> list[Outcome]:
        """What has ended, after a short wait if nothing has."""

    def abandon(self, entry: Entry) -> None: ...


@dataclass
class Task:
    entry: Entry
    worker: str = ""  # its latest
    failures: dict[str, Outcome] = field(default_factory=dict)
    deaths: int = 0  # of workers that had it


def run_batch(entries: Iterable[Entry], executor: Executor) -> Generator[Outcome | str, None, None]:
    """Outcomes in the order in which they come, and warnings about workers."""
    scheduler = Scheduler(entries)
    while scheduler.has_work():
        yield from scheduler.poll_workers(executor)
        for task in scheduler.assign():
            executor.start(task.entry, task.worker)
        for outcome in executor.collect():
            yield from scheduler.record(outcome)


class Scheduler:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self._new, self._again = deque[deque[Entry]](), list[Task]()
        for entry in entries:  # frames that follow each other go to one worker
            if not entry.before:
                self._new.append(deque())
            self._new[-1].append(entry)
        self._begun: dict[str, deque[Entry]] = {}
        self._running: dict[str, Task] = {}
        self._active: dict[str, int] = {}
        self._proven, self._retired, self._faults = set[str](), set[str](), Counter[str]()

    def has_work(self) -> bool:
        return bool(self._new or self._begun or self._again or self._running)

    def poll_workers(self, executor: Executor) -> Iterator[Outcome | str]:
        """Takes back the pairs of workers that are gone, and gives up on those that all fail."""
        present = executor.workers()
        self._active = {name: room for name, room in present.items() if name not in self._retired}
        self._active = self._active or dict(present)  # a doubtful worker is better than none
        self._new.extendleft(map(self._begun.pop, sorted(self._begun.keys() - self._active.keys())))
        lost = [task for task in self._running.values() if task.worker not in present]
        for worker in dict.fromkeys(task.worker for task in lost):
            yield f"{worker} is gone, so its pairs are tried again, each alone"
        for task in lost:
            executor.abandon(self._running.pop(task.entry.name).entry)
            task.deaths += 1
            self._again.append(task)
        for task in list(self._again):
            if failure := self._final_failure(task):
                self._again.remove(task)
                yield failure

    def assign(self) -> Iterator[Task]:
        loads = defaultdict[str, list[Task]](list)
        for running in self._running.values():
            loads[running.worker].append(running)
        # In rounds, so that a short batch is spread over all.
        depths = range(max(self._active.values(), default=0))
        for depth, (worker, room) in itertools.product(depths, self._active.items()):
            if len(loads[worker]) == depth < room and (task := self._next(worker, loads[worker])):
                task.worker, self._running[task.entry.name] = worker, task
                loads[worker].append(task)
                yield task

    def record(self, outcome: Outcome) -> Iterator[Outcome | str]:
        task = self._running.pop(outcome.entry.name)
        if outcome.status == "failed":
            task.failures[task.worker] = outcome
            self._again.append(task)
            return
        yield outcome
        faults = {worker: str(failure.error) for worker, failure in task.failures.items()}
        if outcome.status == "done":
            told = {warning["code"]: warning["message"] for warning in outcome.warnings}
            if "gpu-memory" in told:
                faults[task.worker] = told["gpu-memory"]
            else:
                self._proven.add(task.worker)
        for worker, cause in faults.items():
            self._faults[worker] += 1
            is_bad = worker not in self._proven or self._faults[worker] >= _MAX_FAULTS
            if is_bad and worker in self._active and len(self._active) > 1:
                self._retired.add(worker)
                del self._active[worker]
                yield f"{worker} gets no more pairs: {cause}"

    def _final_failure(self, task: Task) -> Outcome | None:
        if task.deaths >= _VERDICTS:
            cause = "a worker died of it also when it had no other pair: is it short of memory?"
            return Outcome(task.entry, "failed", error=cause)
        proven = [outcome for name, outcome in task.failures.items() if name in self._proven]
        if len(proven) >= _VERDICTS or (
            self._active and self._active.keys() <= task.failures.keys()
        ):
            return [*task.failures.values(), *proven][-1]
        return None

    def _next(self, worker: str, load: list[Task]) -> Task | None:
        if any(task.deaths for task in load):
            return None
        for task in self._again:
            if worker not in task.failures:
                if task.deaths and load:
                    return None  # it waits until the worker is free
                self._again.remove(task)
                return task
        if not (self._new or worker in self._begun) or len(self._again) >= _MAX_IN_DOUBT:
            return None
        run = self._begun.pop(worker, None) or self._new.popleft()
        if len(run) > 1:
            self._begun[worker] = run
        return Task(run.popleft())
