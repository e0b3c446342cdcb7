"""Sequences: what a frame gains from the one before, and the host's share of one on a GPU."""

import itertools
import multiprocessing
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import cv2
import numpy as np

from bench.context import Context, Scene
from bench.footage import Shot, jumps, pan
from bench.output import Cell, Table
from lestereo_gpu import Matcher, Result, Settings
from lestereo_gpu.device import discovery as device

_SCENES = ("Motorcycle", "Teddy", "Adirondack", "Playroom")
_FRAMES, _HD = 8, (1280, 720)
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
    pair = list(context.scene("middlebury-v3/trainingH/Adirondack").pair)
    unknown = np.zeros(pair[0].shape[:2], bool)
    shots = pan(pair, unknown, unknown, 3)
    pairs = [shot.pair if context.quick else list(map(_in_hd, shot.pair)) for shot in shots]
    # The stand-in must come before CuPy, which another part may have imported.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        rows = executor.submit(_played_back, pairs, context.repeats * _PLAYBACKS).result()
    size = "{1}x{0}".format(*pairs[0][0].shape)
    yield Table(f"The host's part of a later frame at {size}; no GPU is involved", rows)


def _in_hd(image: np.ndarray) -> np.ndarray:
    if len(image) < _HD[1] or image.shape[1] < _HD[0]:
        return np.asarray(cv2.resize(image, _HD, interpolation=cv2.INTER_CUBIC))
    top, left = (len(image) - _HD[1]) // 2, (image.shape[1] - _HD[0]) // 2
    return image[top : top + _HD[1], left : left + _HD[0]].copy()


def _played_back(pairs: list[list[np.ndarray]], count: int) -> list[dict[str, Cell]]:
    """The last frame runs once on the stand-in. Then all of it runs again but the kernels."""
    import standin

    gpu, times = standin.install(), defaultdict(list)
    gpu.device.capacity = gpu.pinned.capacity = 8 << 30
    vars(device)["driver_installed"] = lambda: True
    with Matcher(Settings(backend="cpu")) as cpu, Matcher(Settings(backend="cuda")) as matcher:
        before = matcher.match(*pairs[1], prior=cpu.match(*pairs[0]))
        gpu.recording = tape = list[object]()
        expected = matcher.match(*pairs[2], prior=before)
        for _ in range(count):
            gpu.playback, started = iter(tape), time.perf_counter()
            result = matcher.match(*pairs[2], prior=before)
            for stage, seconds in (*result.seconds.items(), ("all", time.perf_counter() - started)):
                times[stage].append(1000 * seconds)
            if (result.energy, result.device) != (expected.energy, expected.device):
                raise RuntimeError("the playback did not repeat the recorded run")
    counts: list[dict[str, Cell]] = [
        {"stage": k, "count": n} for k, n in (result.device or {}).items()
    ]
    rows: list[dict[str, Cell]] = [{"stage": k, "milliseconds": ms} for k, ms in times.items()]
    return rows + counts
