"""The roster's rules, on a crew that ends one pair at a time in a random order."""

import random

import pytest

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.scheduler import run_batch
from lestereo_gpu.batch.sequence import as_sequence
from lestereo_gpu.batch.task import Outcome

NAMES = [f"p{n:02}" for n in range(30)]


class Executor:
    """`fate(pair, worker)` is a status, "dies" or "no memory". The dead come back renamed."""

    def __init__(self, workers, fate, seed):
        self.present, self.fate, self.choose = list(workers), fate, random.Random(seed)
        self.running, self.tries = [], []

    def workers(self):
        return dict.fromkeys(self.present, 2)

    def start(self, entry, worker):
        self.running.append((entry, worker))
        self.tries.append((entry.name, worker))

    def abandon(self, entry):
        self.running = [task for task in self.running if task[0] != entry]

    def collect(self):
        if not self.running:
            return []
        entry, worker = task = self.choose.choice(self.running)
        if (fate := self.fate(entry.name, worker)) == "dies":
            self.present[self.present.index(worker)] += "+"
            return []
        self.running.remove(task)
        if fate == "no memory":
            return [Outcome(entry, "done", warnings=[{"code": "gpu-memory", "message": "full"}])]
        return [Outcome(entry, fate, error=f"{worker} cannot" if fate == "failed" else None)]


def run(workers, fate, seed):
    executor = Executor(workers, fate, seed)
    told = list(run_batch([Entry(name, name) for name in NAMES], executor))
    outcomes = [item for item in told if isinstance(item, Outcome)]
    assert sorted(outcome.entry.name for outcome in outcomes) == NAMES
    failed = {outcome.entry.name for outcome in outcomes if outcome.status == "failed"}
    return failed, [item for item in told if isinstance(item, str)], executor.tries


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("workers", "bad"), [("ab", "a"), ("abcd", "acd")])
def test_bad_workers_are_named_and_lose_no_pair(seed, workers, bad):
    failed, warnings, tries = run(workers, lambda _, w: "failed" if w in bad else "done", seed)
    assert not failed
    assert sorted(warnings) == [f"{name} gets no more pairs: {name} cannot" for name in bad]
    assert not {worker for _, worker in tries[-5:]} & set(bad)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("workers", ["a", "abc"])
def test_bad_pairs_retire_nobody(seed, workers):
    bad = {*NAMES[:8], "p20"}
    assert run(workers, lambda pair, _: "failed" if pair in bad else "done", seed)[:2] == (bad, [])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("workers", ["a", "abc"])
def test_a_pair_that_kills_its_worker_fails_alone(seed, workers):
    failed, warnings, _ = run(workers, lambda pair, _: "dies" if pair == "p07" else "done", seed)
    assert (failed, len(warnings)) == ({"p07"}, 2)


@pytest.mark.parametrize("full", ["a", "ab"])
def test_a_full_card_is_retired_unless_it_is_the_last(full):
    failed, warnings, _ = run("ab", lambda _, w: "no memory" if w in full else "done", 0)
    assert (failed, len(warnings)) == (set(), 1)


@pytest.mark.parametrize("seed", range(5))
def test_the_frames_between_two_restarts_go_to_one_worker_in_order(seed):
    executor = Executor("abc", lambda *_: "done", seed)
    list(run_batch(as_sequence([Entry(name, name) for name in NAMES], by_name=True), executor))
    assert [name for name, worker in executor.tries if worker == "a"] == NAMES[:16]
    assert [name for name, worker in executor.tries if worker == "b"] == NAMES[16:]
