"""Our presets: against SGBM, ingredient by ingredient, and with a found range."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from typing import Any

import cv2
import numpy as np

from bench.context import SETS, Context, Scene, average
from bench.output import Cell, Plot, Table
from lestereo_gpu import Settings
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cpu import CpuDevice

Scorer = Callable[[Scene], dict[str, float]]

_LEVELS = Settings().levels


def _with_proposers(old: str, new: str) -> list[object]:
    """The default's levels, with one proposer in place of another."""
    return [
        dataclasses.replace(level, grids=tuple(grid.replace(old, new) for grid in level.grids))
        for level in _LEVELS
    ]


_VARIANTS: dict[str, dict[str, Any]] = {
    "balanced": {},
    "the paper's colour cost": {"cost": "color"},
    "no row alignment": {"align": False},
    "no fits to the SGM map": {"levels": _with_proposers("f", "p")},
    "no RANSAC": {"levels": _with_proposers("r", "p")},
    "no blocks of 16 pixels": {"levels": _LEVELS[1:]},
    "no blocks of 2 pixels": {"levels": _LEVELS[:-1]},
    "single pixels, with a guided filter": {"levels": ()},
    "eight paths in SGM": {"rough_paths": 8},
    "no averaging of the views": {"average_views": False},
    "no trimming of edges": {"trim_edges": False},
    "filling along rows": {"fill": "rows", "median_radius": 20},
    "no post-processing": {"postprocess": False},
    "SGM on MC-CNN's costs": {"start": "mccnn"},
}


def _over_sets(
    sets: dict[str, list[Scene]], scorer: Scorer, timed: bool = False
) -> dict[str, float]:
    row, seconds, pixels = {}, 0.0, 0
    for name, scenes in sets.items():
        figures = [scorer(scene) for scene in scenes]
        for figure in SETS.get(name, SETS["V3"])[2]:
            row[f"{name} {figure.partition('_')[0]}"] = average(
                scenes, (f[figure] for f in figures)
            )
        seconds += sum(f["seconds"] for f in figures)
        pixels += sum(scene.truth.disparity.size for scene in scenes)
    return row | {"seconds a megapixel": seconds / pixels * 1e6} if timed else row


def _ours(context: Context, preset: str, **options: Any) -> Scorer:
    return lambda scene: context.match(scene, preset, **options)[1]


def _sgbm(scene: Scene) -> dict[str, float]:
    """OpenCV's best mode, padded so that it reaches the left edge, and with its holes filled."""
    started, count = time.perf_counter(), scene.max_disparity // 16 * 16 + 16
    sides = (0, 0), (count, count), (0, 0)
    pair = [
        np.pad(np.broadcast_to(image, (*image.shape[:2], 3)), sides, "edge") for image in scene.pair
    ]
    matcher = cv2.StereoSGBM.create(
        0, count, 3, 216, 864, 1, 63, 10, 100, 2, cv2.STEREO_SGBM_MODE_HH
    )
    found = matcher.compute(*pair)[:, count:-count].astype(np.float32) / 16
    planes = np.dstack([0 * found, 0 * found, found])
    CpuDevice().run("fill_rows", (len(found), 1), found >= 0, 1, Array(planes))
    filled = planes[..., 2]
    return {"seconds": time.perf_counter() - started} | scene.score(filled)


def presets(context: Context) -> Iterator[Table | Plot]:
    sets = context.sets()
    scorers = {"OpenCV SGBM": _sgbm} | {
        p: _ours(context, p) for p in context.presets("fast", "balanced", "accurate")
    }
    rows = {name: _over_sets(sets, scorer, True) for name, scorer in scorers.items()}
    yield Table("Percent of bad pixels", [{"method": name, **row} for name, row in rows.items()])
    figure = next(iter(rows["OpenCV SGBM"]))
    points = {name: ([row["seconds a megapixel"]], [row[figure]]) for name, row in rows.items()}
    yield Plot("Error against time", "seconds a megapixel", figure, dict(points), log_x=True)

    table = Table("Every preset on one scene")
    scene, plot = (
        context.scene("middlebury-v3/trainingQ/ArtL"),
        Plot("Error against time", "seconds", "bad1.0", log_x=True),
    )
    everything = context.presets("fast", "balanced", "accurate", "le-gf", "le-bf", "le-v3")
    for name in ["OpenCV SGBM", *everything]:
        options = {"cost": f"mccnn-{context.network}"} if name == "le-v3" else {}
        figures = _sgbm(scene) if name == "OpenCV SGBM" else _ours(context, name, **options)(scene)
        table.rows.append(
            {
                "method": name,
                "scene": scene.name,
                "bad1.0": figures["bad1.0_nonocc"],
                "seconds": figures["seconds"],
            }
        )
        plot.curves[name] = [figures["seconds"]], [figures["bad1.0_nonocc"]]
    yield from (table, plot)


def ingredients(context: Context) -> Iterator[Table]:
    """Without an ingredient a result may well be wrong, so these are not checked."""
    sets = context.sets("V3", "ETH3D")
    rows: list[dict[str, Cell]] = [
        {"variant": name, **_over_sets(sets, _ours(context, "balanced", check=False, **changes))}
        for name, changes in _VARIANTS.items()
    ]
    yield Table("balanced, with one thing changed", rows)


def found_range(context: Context) -> Iterator[Table]:
    sets, table = context.sets(), Table("balanced, over seeds")
    for name, options in (("given", {}), ("found", {"max_disparity": None})):
        runs = [
            _over_sets(sets, _ours(context, "balanced", seed=seed, **options))
            for seed in context.seeds
        ]
        table.rows.append({"range": name, **{k: [run[k] for run in runs] for k in runs[0]}})
    yield table
