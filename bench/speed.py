"""Whole commands: their time, and what instruction sets and workers gain."""

import json
from collections import defaultdict
from collections.abc import Iterator

from bench.context import Context, Scene
from bench.output import Table
from bench.yardstick import Yardstick, run_command
from lestereo_gpu import Settings
from lestereo_gpu.device import native
from lestereo_gpu.io.disparity import read_disparity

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
    cases = {"the same work": (same, native.isa())}
    cases |= {f"the same work, {level}": (same, level) for level in native.isas()[-2::-1]}
    cases |= {
        "balanced": (ranged, native.isa()),
        "fast": ([*ranged, "--preset", "fast"], native.isa()),
        "accurate": ([*ranged, "--preset", "accurate"], native.isa()),
    }

    rows: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(context.repeats):  # in turns, so that a noisy minute does not hit one case
        for name, (flags, level) in cases.items():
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
    yield Table(
        f"Whole commands on {scene.name}, one worker",
        [{"command": name, **rows[name]} for name in cases],
    )

    gains = defaultdict(list)
    for _ in range(context.repeats):
        alone = [*base, *same, "--workers", 1]
        narrower = native.isa() == "avx512" and run_command(alone, LESTEREO_ISA="avx2").wall
        one = run_command(alone).wall
        if narrower:
            gains["AVX-512 over AVX2"].append(narrower / one)
        for pool in ("threads", "processes"):
            gains[f"two {pool} over one worker"].append(
                one / run_command([*base, *same, "--workers", 2, "--pool", pool]).wall
            )
        gains["seconds for --help"].append(run_command(["--help"]).wall)
    yield Table(
        "Speed-ups of the same work in wall time, from runs that follow each other; and help",
        [{"figure": k, "value": v} for k, v in gains.items()],
    )
