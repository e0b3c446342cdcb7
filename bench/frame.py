"""One 720p frame on a GPU: each stage's time by CUDA events, beside the simulated figure."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.context import Context
from bench.output import Cell, Table
from bench.pages import stored
from lestereo_gpu import Matcher
from lestereo_gpu.device import discovery

_FRAMES = 5  # for each repeat


def frame(context: Context) -> Iterator[Table]:
    pair, simulated = context.hd_pair(), stored()["simulated"]["results"][0]["rows"]
    device = discovery.describe(0)["device"] if discovery.driver_installed() else None
    for preset in context.presets("balanced", "fast"):
        rows: dict[str, dict[str, Cell]] = defaultdict(dict)
        for row in simulated:
            rows[row["stage"]]["simulated RTX 3070, ms"] = row[f"{preset}, ms"]
        for cuts in ("device", "host") if device else ():
            with Matcher(preset=preset, backend="cuda", cuts=cuts) as matcher:
                count = 1 if context.quick else context.repeats * _FRAMES
                _, *warm = (_time_stages(matcher, pair) for _ in range(1 + count))
            for stage in warm[0]:
                rows[stage][f"{cuts} cuts, ms"] = [times[stage] for times in warm]
        rows["all"] = rows.pop("all")
        where = f"on {device}" if device else "with no GPU to measure it on"
        title = "{0} at {2}x{1}, {3}".format(preset, *pair[0].shape[:2], where)
        yield Table(title, [{"stage": stage, **row} for stage, row in rows.items()])


def _time_stages(matcher: Matcher, pair: list[np.ndarray]) -> dict[str, float]:
    """The milliseconds between the events that are queued as each stage ends. They include any time
    in which the GPU waits for the host."""
    events: dict[str, Any] = {}

    def mark(stage: str, fraction: float) -> None:
        if (backend := matcher._engine.backend) and backend.gpu:
            import cupy

            with backend.gpu.stream.active():
                events[stage] = cupy.cuda.get_current_stream().record()

    with warnings.catch_warnings(action="ignore"):
        matcher.match(*pair, progress=mark)
    from cupy.cuda import get_elapsed_time

    first = before = events.pop("setup")
    events.pop("reading", None)
    times = {}
    for stage, event in events.items():
        event.synchronize()
        times[stage], before = get_elapsed_time(before, event), event
    return times | {"all": get_elapsed_time(first, before)}
