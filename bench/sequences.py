"""Sequences: what a frame gains from the one before, and the host's share of one on a GPU."""

import itertools
import multiprocessing
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from bench.context import Context, Scene
from bench.footage import Shot, jumps, pan
from bench.output import Cell, Table
from lestereo_gpu import Matcher, Result, Settings
from lestereo_gpu.device import discovery as device
from lestereo_gpu.matching.selftest import check_once

_SCENES = ("Motorcycle", "Teddy", "Adirondack", "Playroom")
_FRAMES = 8
_PLAYBACKS = 10  # for each repeat


def _shots(scene: Scene, count: int) -> list[Shot]:
    truth, masks = scene.truth.disparity, scene.truth.masks
    visible = np.isfinite(truth) & masks.get("nonocc", True)
    return list(pan(list(scene.pair), truth, visible, count))


def _matched(matcher: Matcher, shots: list[Shot], in_sequence: bool) -> dict[str, float]:
    results, started = list[Result](), time.process_time()
    for shot in shots:
        prior = results[-1] if in_sequence and results else None
        results.append(matcher.match(*shot.pair, prior=prior))
    seconds, maps = time.process_time() - started, [result.disparity for result in results]
    step = shots[1].offset - shots[0].offset
    errors = [abs(one - shot.truth)[shot.visible] for one, shot in zip(maps, shots, strict=True)]
    return {
        "seconds": seconds,
        "jumps": float(np.mean([jumps(old, new, step) for old, new in itertools.pairwise(maps)])),
        "bad1.0": 100 * float(np.mean([np.mean(error > 1) for error in errors])),
    }


def sequence(context: Context) -> Iterator[Table]:
    table = Table(f"balanced on the CPU, over {_FRAMES} frames of a slow pan with noise")
    scenes = (context.scene(f"middlebury-v3/trainingQ/{name}") for name in _SCENES)
    for scene in dict.fromkeys(scenes):
        shots, row = _shots(scene, _FRAMES), defaultdict(list)
        for seed in context.seeds:
            settings = Settings(backend="cpu", workers=1, seed=seed)
            with Matcher(settings) as matcher, warnings.catch_warnings(action="ignore"):
                alone, following = (_matched(matcher, shots, way) for way in (False, True))
            row["time, over alone"].append(following["seconds"] / alone["seconds"])
            for figure in ("jumps", "bad1.0"):
                row[f"{figure} alone"].append(alone[figure])
                row[f"{figure} in sequence"].append(following[figure])
        table.rows.append({"scene": scene.name, **row})
    yield table


def playback(context: Context) -> Iterator[Table]:
    if device.driver_installed():
        yield Table("Playback needs the stand-in, and so a machine with no GPU")
        return
    pair = list(context.hd_scene.pair)
    unknown = np.zeros(pair[0].shape[:2], bool)
    shots = pan(pair, unknown, unknown, 2)
    pairs = [context.hd_pair(shot.pair) for shot in shots]
    # The stand-in must come before CuPy, which another part may have imported.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        rows = executor.submit(_played_back, pairs, context.repeats * _PLAYBACKS).result()
    size = "{1}x{0}".format(*pairs[0][0].shape)
    yield Table(f"The host's part of a frame at {size}; no GPU is involved", rows)


def _played_back(pairs: list[list[np.ndarray]], count: int) -> list[dict[str, Cell]]:
    """Each frame runs once on the stand-in. Then all of it runs again but the kernels."""
    import standin

    gpu, before = standin.install(), None
    gpu.device.capacity = gpu.pinned.capacity = 8 << 30
    vars(device)["driver_installed"] = lambda: True
    rows = defaultdict[str, dict[str, Any]](lambda: defaultdict(list))
    check_once(0, "device")
    with Matcher(Settings(backend="cuda")) as matcher:
        for pair, column in zip(pairs, ("first frame", "later frame"), strict=True):
            gpu.playback, gpu.recording = None, list[object]()
            expected = matcher.match(*pair, prior=before)
            for _ in range(count):
                gpu.playback, started = iter(gpu.recording), time.perf_counter()
                result = matcher.match(*pair, prior=before)
                times = result.seconds | {"all": time.perf_counter() - started}
                for stage, seconds in times.items():
                    rows[f"{stage}, ms"][column].append(1000 * seconds)
                if result.energy != expected.energy or next(gpu.playback, None) is not None:
                    raise RuntimeError("the playback did not repeat the recorded run")
            for name, number in list((result.device or {}).items())[:4]:
                rows[name][column] = number
            before = expected
    return [{"figure": name, **row} for name, row in rows.items()]
