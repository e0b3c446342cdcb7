"""Whole commands, the host's share of a GPU run, and growth with the image."""

import json
import time
from collections import defaultdict
from collections.abc import Iterator

import cv2
import numpy as np

from bench.context import Context, Scene
from bench.output import Cell, Plot, Table
from bench.replay import HostOnly, Recorder, solve_left_view
from bench.yardstick import Yardstick, run_command
from lestereo_gpu import Settings, native
from lestereo_gpu.io.disparity import pfm_bytes, read_disparity
from lestereo_gpu.io.images import png_bytes
from lestereo_gpu.optimize.pool import ThreadPool
from lestereo_gpu.optimize.processes import ProcessPool

# The schedule of the authors' released program.
SAME_WORK = (
    "--max-disparity 58 --preset le-gf --warmup 2 --iterations 5 --ransac 1 --no-postprocess"
)


def same_work(context: Context) -> tuple[Scene, Settings]:
    scene = context.scene("middlebury-v2/teddy")
    largest = 58 if scene.name == "teddy" else scene.max_disparity
    settings = Settings.preset(
        "le-gf", max_disparity=largest, warmup=2, iterations=5, ransac=1, postprocess=False
    )
    return scene, settings.replace(iterations=1, warmup=1) if context.quick else settings


def commands(context: Context) -> Iterator[Table]:
    (scene, settings), out = same_work(context), context.out / "run"
    base = ["run", "--scene", scene.path, "--out", out, "--backend", "cpu"]
    same: list[object] = [
        *SAME_WORK.split(),
        "--max-disparity",
        settings.max_disparity,
        "--iterations",
        settings.iterations,
    ]
    ranged: list[object] = ["--max-disparity", scene.max_disparity]
    cases = {"the same work": (same, native.level(), "3,170")}
    cases |= {f"the same work, {level}": (same, level, "") for level in native.levels()[-2::-1]}
    cases |= {
        "balanced": (ranged, native.level(), "6,300"),
        "fast": ([*ranged, "--preset", "fast"], native.level(), ""),
    }

    rows: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(context.repeats):  # in turns, so that a noisy minute does not hit one case
        for name, (flags, level, _) in cases.items():
            yardstick = Yardstick(scene)
            usage = run_command([*base, *flags, "--workers", 1], yardstick, LESTEREO_ISA=level)
            figures = {
                "bad0.5 nonocc": scene.score(read_disparity(out / "disparity.pfm"))[
                    "bad0.5_nonocc"
                ],
                "energy": json.loads((out / "run.json").read_text())["energy"],
                "yardsticks": usage.cpu / yardstick.seconds,
                "CPU seconds": usage.cpu,
                "MB": usage.megabytes,
            }
            for column, value in figures.items():
                rows[name][column].append(value)
    on_teddy = scene.name == "teddy"
    yield Table(
        f"Whole commands on {scene.name}, one worker",
        [
            {"command": name, **rows[name], "authors' yardsticks": cases[name][2] * on_teddy}
            for name in cases
        ],
    )

    gains = defaultdict(list)
    for _ in range(context.repeats):
        one = run_command([*base, *same, "--workers", 1]).wall
        for pool in ("threads", "processes"):
            gains[f"two {pool} over one worker"].append(
                one / run_command([*base, *same, "--workers", 2, "--pool", pool]).wall
            )
        gains["seconds for --help"].append(run_command(["--help"]).wall)
    yield Table(
        "Wall time of the same work, and of help",
        [{"figure": k, "value": v} for k, v in gains.items()],
    )


def host(context: Context) -> Iterator[Table]:
    """The GPU pipeline with its costs played back, so that only the host's work takes time."""
    scene, settings = same_work(context)
    recorder = Recorder()
    expected = solve_left_view(scene, settings, recorder, ThreadPool(1), lambda share: None)
    table = Table(f"The host's part of the same work on {scene.name}; no GPU is involved")
    for kind, workers in ((ThreadPool, 1), (ProcessPool, 1), (ProcessPool, 2)):
        yardsticks = []
        for _ in range(context.repeats):
            yardstick, pool, paused = Yardstick(scene), kind(workers), list[float]()

            def sample(
                share: float, yardstick: Yardstick = yardstick, paused: list[float] = paused
            ) -> None:
                if share * 20 >= len(paused):
                    started = time.perf_counter()
                    yardstick.sample()
                    paused.append(time.perf_counter() - started)

            pool.release()  # waits until the workers are up
            solution = solve_left_view(scene, settings, HostOnly(recorder.tape), pool, sample)
            pool.close()
            if not np.array_equal(solution.planes, expected.planes):
                raise RuntimeError("the playback did not repeat the recorded run")
            yardsticks.append((solution.trace[-1]["seconds"] - sum(paused)) / yardstick.seconds)
        table.rows.append(
            {"pool": kind.__name__, "workers": workers, "wall yardsticks": yardsticks}
        )
    yield table
    moved: dict[str, Cell] = {
        "launches": len(recorder.tape) / len(expected.trace[1:]),
        "MB to the device": recorder.requests * 32 / 1e6 / len(expected.trace[1:]),
        "MB from the device": sum(costs.nbytes for costs in recorder.tape)
        / 1e6
        / len(expected.trace[1:]),
    }
    yield Table("Traffic in one iteration, on average", [moved])


def scaling(context: Context) -> Iterator[Table | Plot]:
    scene, folder = (
        context.scene("middlebury-v3/trainingQ/Vintage"),
        context.out / "scenes" / "enlarged",
    )
    folder.mkdir(parents=True, exist_ok=True)
    height, width = scene.pair[0].shape[:2]
    table, curve = (
        Table(f"balanced on enlarged copies of {scene.name}, one worker"),
        (list[float](), list[float]()),
    )
    for megapixels in (0.01, 0.02) if context.quick else (0.35, 0.6, 3.5, 6):
        factor = (megapixels * 1e6 / (height * width)) ** 0.5
        size = round(width * factor), round(height * factor)
        for view, image in enumerate(scene.pair):
            (folder / f"im{view}.png").write_bytes(
                png_bytes(cv2.resize(image, size, interpolation=cv2.INTER_CUBIC))
            )
        truth = (
            cv2.resize(scene.truth.disparity, size, interpolation=cv2.INTER_NEAREST_EXACT) * factor
        )
        (folder / "disp0GT.pfm").write_bytes(pfm_bytes(truth))
        largest, out = round(scene.max_disparity * factor), context.out / "run"
        flags = [
            "run",
            "--scene",
            folder,
            "--out",
            out,
            "--max-disparity",
            largest,
            "--workers",
            1,
            "--backend",
            "cpu",
        ]
        times, peaks = [], []
        for _ in range(context.repeats):
            yardstick = Yardstick(context.scene("middlebury-v2/teddy"))
            usage = run_command(flags, yardstick)
            times.append(usage.cpu / yardstick.seconds / megapixels)
            peaks.append(usage.megabytes)
        found = cv2.resize(
            read_disparity(out / "disparity.pfm"),
            (width, height),
            interpolation=cv2.INTER_NEAREST_EXACT,
        )
        table.rows.append({
            "megapixels": megapixels, "range": largest, "yardsticks a megapixel": times,
            "peak MB": peaks,
            "bad1.0 at the original size": scene.score(found / factor)["bad1.0_nonocc"],
        })  # fmt: skip
        curve[0].append(megapixels)
        curve[1].append(float(np.median(times)))
    yield table
    yield Plot(
        "Time for each pixel",
        "megapixels",
        "yardsticks a megapixel",
        {"balanced": curve},
        log_x=True,
    )

    table = Table("balanced on half-size and quarter-size scenes, nonocc")
    for name in ("ArtL", "Teddy"):
        half, quarter = (context.scene(f"middlebury-v3/training{size}/{name}") for size in "HQ")
        table.rows.append({
            "scene": half.name,
            "half size, bad1.0": context.match(half, "balanced")[1]["bad1.0_nonocc"],
            "quarter size, bad0.5": context.match(quarter, "balanced")[1]["bad0.5_nonocc"],
        })  # fmt: skip
    yield table
