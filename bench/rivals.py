"""The paper's sections 4.4 to 4.7: its method beside four others, each on one core."""

from collections.abc import Iterator

from bench.context import Context, Scene
from bench.convergence import Run, ours, pictures, theirs
from bench.output import Item, Table
from lestereo_gpu import Settings

ROCKS = "middlebury-2005-2006/Rocks1", 84
_CONES = "middlebury-v2/cones", 59
_ONE_CORE = {"backend": "cpu", "workers": 1}
# Each scene's preset and threshold, and the paper's nonocc errors of its method and of fusion.
_FUSION_CASES = {
    "middlebury-v2/teddy": ("le-gf", "bad0.5", (3.98, 5.21)),
    "middlebury-v3/trainingH/ArtL": ("le-v3", "bad1.0", (3.97, 4.41)),
    "middlebury-v3/trainingQ/Adirondack": ("le-v3", "bad0.5", (1.19, 2.74)),
    "middlebury-v3/trainingQ/Vintage": ("le-v3", "bad0.5", (5.65, 5.94)),
}


def _compared(scene: Scene, runs: dict[str, Run], apart: tuple[str, ...] = ()) -> Iterator[Item]:
    table = Table(f"{scene.name}, left view, raw, one core")
    goal = max(run.energies[-1] for name, run in runs.items() if name not in apart)
    for name, run in runs.items():
        row = {"method": name, **run.row("energy", "bad0.5_all", "bad0.5_nonocc")}
        row["least bad0.5, all"] = min(run.curve("bad0.5_all")[1])
        row["seconds to the highest final energy"] = "" if name in apart else run.seconds_to(goal)
        table.rows.append(row)
    yield table
    yield from pictures(scene, runs, apart=apart)


def lsl_run(context: Context) -> Run:
    """It is long, and two parts show it."""
    if "lsl" not in context.kept:
        context.kept["lsl"] = theirs(
            context, context.scene(*ROCKS), Settings.preset("le-bf"), "lsl"
        )
    run: Run = context.kept["lsl"]
    return run


def lsl(context: Context) -> Iterator[Item]:
    scene = context.scene(*ROCKS)
    runs = {"le-bf": ours(context, scene, Settings.preset("le-bf", **_ONE_CORE))}
    yield from _compared(scene, runs | {"LSL": lsl_run(context)})


def pmbp(context: Context) -> Iterator[Item]:
    scene, common = context.scene(*_CONES), _ONE_CORE | {"neighbors": 4}
    bilateral = Settings.preset("le-bf", smoothness=40, **common)
    runs = {
        "le-bf": ours(context, scene, bilateral),
        "le-gf": ours(context, scene, Settings.preset("le-gf", smoothness=2, **common)),
        **{f"PMBP, K = {k}": theirs(context, scene, bilateral, "pmbp", k) for k in (1, 5)},
    }
    yield from _compared(scene, runs, apart=("le-gf",))


def pmf(context: Context) -> Iterator[Item]:
    scene, settings = context.scene(*_CONES), Settings.preset("le-gf", **_ONE_CORE)
    runs = {"le-gf": ours(context, scene, settings)}
    for count in (300, 500, 700):
        runs[f"PMF, K = {count}"] = theirs(
            context, scene, settings.replace(iterations=30), "pmf", count
        )
    yield from _compared(scene, runs)


def fusion(context: Context) -> Iterator[Item]:
    table = Table(f"Left view, raw, one core; le-v3 has the {context.network} network")
    cases = {context.scene(path): case for path, case in reversed(_FUSION_CASES.items())}
    for scene, (preset, error, published) in reversed(cases.items()):
        settings = Settings.preset(preset, ransac=1, **_ONE_CORE)
        if preset == "le-v3":
            settings = settings.replace(cost=f"mccnn-{context.network}")
        runs = {
            preset: ours(context, scene, settings),
            "fusion": theirs(context, scene, settings, "fusion"),
        }
        for name, run in runs.items():
            row = {"scene": scene.name, "method": name, **run.row("energy"), "error": error}
            row |= {mask: run.scores[-1][f"{error}_{mask}"] for mask in ("nonocc", "all")}
            if scene is not context.sample:
                row["paper's nonocc"] = published[name == "fusion"]
            table.rows.append(row)
        yield from pictures(scene, runs, f"{error}_all")
    yield table
