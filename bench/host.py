"""The host's share of a GPU run: the real pipeline, with its costs played back."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bench.context import Context, Scene
from bench.output import Cell, Table
from bench.replay import HostOnly, Recorder, host_cuts, solve_left_view
from bench.speed import same_work
from bench.yardstick import Yardstick, one_core
from lestereo_gpu import Settings
from lestereo_gpu.expansion.optimize import Solution
from lestereo_gpu.expansion.schedule import fit_to_size

# The pool, its workers, and whether they share one core with the main thread.
_CASES = (
    ("processes", 1, True),
    ("threads", 1, True),
    ("processes", 1, False),
    ("processes", 2, False),
)
_SAMPLES = 30  # of the yardstick in a run


def host(context: Context) -> Iterator[Table]:
    yield from _host_share(context, *same_work(context), "the same work")
    balanced = fit_to_size(Settings(), *context.hd_scene.pair[0].shape[:2])
    yield from _host_share(context, context.hd_scene, balanced, "balanced's left view")


def _host_share(context: Context, scene: Scene, settings: Settings, work: str) -> Iterator[Table]:
    recorder, times = Recorder(), defaultdict(list)
    alone = settings.replace(pool="threads", workers=1)
    expected = solve_left_view(scene, settings, host_cuts(alone, recorder))
    for _ in range(context.repeats):
        for pool, workers, shared in _CASES:
            chosen = settings.replace(pool=pool, workers=workers)
            with one_core() if shared else contextlib.nullcontext():
                solution, yardsticks = _play_back(scene, chosen, recorder.tape)
            if not np.array_equal(solution.planes.numpy(), expected.planes.numpy()):
                raise RuntimeError("the playback did not repeat the recorded run")
            times[pool, workers, "one" if shared else "all"].append(yardsticks)
    yield Table(
        f"The host's part of {work} on {scene.name}; no GPU is involved",
        [
            {"pool": pool, "workers": workers, "cores": cores, "wall yardsticks": yardsticks}
            for (pool, workers, cores), yardsticks in times.items()
        ],
    )

    iterations = len(expected.trace) - 1
    moved: dict[str, Cell] = {
        "launches": len(recorder.tape) / iterations,
        "MB to the device": recorder.moves * 32 / 1e6 / iterations,
        "MB from the device": sum(costs.nbytes for costs in recorder.tape) / 1e6 / iterations,
    }
    yield Table("Traffic in one iteration, on average", [moved])


def _play_back(scene: Scene, settings: Settings, tape: list[np.ndarray]) -> tuple[Solution, float]:
    yardstick, pauses = Yardstick(scene), list[float]()

    def sample(fraction: float) -> None:
        """Progress comes between groups, when the workers have nothing to do."""
        if fraction * _SAMPLES >= len(pauses):
            started = time.perf_counter()
            yardstick.sample()
            pauses.append(time.perf_counter() - started)

    backend = host_cuts(settings, HostOnly(tape))
    backend.setup()
    vars(backend.optimizer)["_pool"].release()  # waits until the workers are up
    solution = solve_left_view(scene, settings, backend, report=sample)
    return solution, (solution.trace[-1]["seconds"] - sum(pauses)) / yardstick.seconds
