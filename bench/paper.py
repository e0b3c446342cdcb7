"""The experiments of the paper's section 4, with its figures beside ours."""

import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.context import Context, Scene, average
from bench.convergence import ours, pictures
from bench.output import Cell, Item, Table
from bench.rivals import ROCKS, lsl_run
from lestereo_gpu import Settings
from lestereo_gpu.core.machine import usable_cores
from lestereo_gpu.core.pair import Range
from lestereo_gpu.matching.choice import usable_devices
from lestereo_gpu.matching.engine import load_network

_MASKS = ("nonocc", "all", "disc")
_PAPER_SPEEDUPS = {
    "le-bf": {"CPUx1": "1", "CPUxN": "3.5 (N = 4)", "GPU+CPUx1": "19", "GPU+CPUxN": "32 (N = 4)"},
    "le-gf": {"CPUx1": "5.3", "CPUxN": "18.6 (N = 4)"},
}
# The authors' released program, LE-GF, post-processed; the paper prints only the mean, 5.97.
_AUTHORS_V2 = {
    "tsukuba": "11.01 / 11.52 / 15.62",
    "venus": "1.64 / 2.03 / 11.17",
    "teddy": "4.48 / 7.54 / 12.81",
    "cones": "3.34 / 8.73 / 9.56",
}
# Nonocc: as proposed, without RANSAC, without smoothness.
_PAPER_ABLATION = {
    "teddy": (3.98, 4.26, 5.47),
    "Adirondack": (1.19, 1.20, 2.56),
    "ArtL": (3.97, 3.98, 4.12),
    "Vintage": (5.65, 13.7, 22.8),
}


def speedup(context: Context) -> Iterator[Item]:
    """Section 4.4."""
    scene, cores = context.scene(*ROCKS), usable_cores()
    table, slowest = Table(f"Ten iterations on {scene.name}, left view, N = {cores}"), 0.0
    ways: dict[str, dict[str, Any]] = {
        "CPUx1": {"backend": "cpu", "workers": 1},
        "CPUxN": {"backend": "cpu", "workers": cores},
        "GPU+CPUx1": {"backend": "cuda", "cuts": "host", "workers": 1},
        "GPU+CPUxN": {"backend": "cuda", "cuts": "host", "workers": cores},
        "GPU": {"backend": "cuda", "cuts": "device"},
    }
    usable = {cuts for cuts in ("host", "device") if usable_devices(Settings(cuts=cuts))}
    curves = {"LSL, CPUx1": (earlier := lsl_run(context))}
    for preset, published in _PAPER_SPEEDUPS.items():
        for label, way in ways.items():
            row: dict[str, Cell] = {"method": preset, "on": label, "seconds": "not measured"}
            if way["backend"] == "cpu" or way["cuts"] in usable:
                settings = Settings.preset(preset, **way)
                runs = [ours(context, scene, settings) for _ in range(context.repeats)]
                seconds, curves[f"{preset}, {label}"] = [run.seconds[-1] for run in runs], runs[0]
                slowest = slowest or statistics.median(seconds)
                row |= runs[0].row("energy", "bad0.5_all")
                row |= {"seconds": seconds, "speed-up": slowest / statistics.median(seconds)}
            table.rows.append(row | {"paper's speed-up": published.get(label, "")})
    row = earlier.row("energy", "bad0.5_all") | {"speed-up": slowest / earlier.seconds[-1]}
    table.rows.append({"method": "LSL", "on": "CPUx1", **row, "paper's speed-up": "much slower"})
    row = {"seconds": "not measured", "paper's speed-up": "32 times its CPUx1"}
    table.rows.append({"method": "LSL", "on": "GPU+CPUxN", **row})
    yield table
    yield from pictures(scene, curves, apart=tuple(name for name in curves if "le-gf" in name))


def cells(context: Context) -> Iterator[Item]:
    """Section 4.3. The paper plots these, and finds S, M, L the best."""
    scene, sizes = context.scene("middlebury-2005-2006/Reindeer", 84), {"S": 5, "M": 15, "L": 25}
    table, curves = Table(f"Cell sizes on {scene.name}, raw, all pixels, over seeds"), {}
    for name in ("SSS", "MMM", "LLL", "SMM", "SML"):
        settings = Settings.preset("le-gf", smoothness=0.5, cells=[sizes[s] for s in name])
        runs = [ours(context, scene, settings.replace(seed=s)) for s in context.seeds]
        label = ", ".join(name)
        curves[label] = runs[0]
        ends: list[Any] = [run.row("energy", "bad0.5_all") for run in runs]
        table.rows.append({"cells": label, **{k: [end[k] for end in ends] for k in ends[0]}})
    yield table
    yield from pictures(scene, curves)


def v2(context: Context) -> Iterator[Table]:
    """Section 4.1."""
    table = Table(
        "Middlebury V2, bad0.5: nonocc / all / disc of the first seed, and the seeds' means"
    )
    scenes = context.scenes("V2")
    found = {
        p: [[context.match(scene, p, seed=seed)[1] for scene in scenes] for seed in context.seeds]
        for p in context.presets("le-gf", "le-bf", "balanced")
    }
    for index, scene in enumerate(scenes):
        row = {
            p: " / ".join(f"{runs[0][index][f'bad0.5_{mask}']:.2f}" for mask in _MASKS)
            for p, runs in found.items()
        }
        table.rows.append(
            {"scene": scene.name, **row, "authors' program": _AUTHORS_V2.get(scene.name, "")}
        )
    means = {
        p: [average(scenes, (f["mean of 12"] for f in run)) for run in runs]
        for p, runs in found.items()
    }
    published = {"authors' program": "8.29", "paper, LE-GF": "5.97"} if len(scenes) == 4 else {}
    table.rows.append({"scene": "mean", **means, **published})
    yield table


def _volume(context: Context, scene: Scene) -> np.ndarray:
    """Made once for all variants of a scene, since it takes the longest."""
    network = load_network(Settings(cost=f"mccnn-{context.network}"), 0)
    greys = scene.images.map(lambda image: image.grey.numpy())
    return network.volume(greys, Range(0, scene.max_disparity), lambda _: None)


def v3(context: Context) -> Iterator[Table]:
    """Section 4.2. Half a pixel at quarter size is the paper's two pixels at full size."""
    variants: dict[str, tuple[list[dict[str, Any]], str]] = {
        "post-processed, RANSAC, over seeds": (
            [{"seed": s} for s in context.seeds],
            "6.52 / 12.1; seeds 6.63 ± 0.12",
        ),
        "raw, RANSAC": ([{"postprocess": False}], "6.65 / 13.6"),
        "raw, no RANSAC": ([{"postprocess": False, "ransac": 0}], "7.72 / 14.6"),
    }
    scenes, found = context.scenes("V3"), []
    for scene in scenes:
        volume = _volume(context, scene)
        found.append({
            name: [context.match(scene, "le-v3", cost_volume=volume, **run)[1] for run in runs]
            for name, (runs, _) in variants.items()
        })  # fmt: skip
    table = Table(
        f"le-v3 with the {context.network} network on {len(scenes)} quarter-size scenes, bad0.5"
    )
    for name, (runs, published) in variants.items():
        row = {
            mask: [
                average(scenes, (f[name][run][f"bad0.5_{mask}"] for f in found))
                for run in range(len(runs))
            ]
            for mask in _MASKS[:2]
        }
        table.rows.append({"variant": name, **row, "paper, 15 half-size scenes": published})
    yield table


def ablation(context: Context) -> Iterator[Table]:
    """Section 4.7, on those of its scenes that are there with a truth."""
    table = Table(
        f"Raw, nonocc: bad0.5 on V2, bad1.0 on half-size V3 with the {context.network} network"
    )
    paths = [
        "middlebury-v2/teddy",
        *(f"middlebury-v3/trainingH/{name}" for name in list(_PAPER_ABLATION)[1:]),
    ]
    for scene in {scene.name: scene for scene in map(context.scene, paths)}.values():
        old = scene.name == "teddy"
        if not (old or (scene.path / "disp0GT.pfm").exists()) or (
            scene is context.sample and table.rows
        ):
            continue
        options: dict[str, Any] = {
            "ransac": 1,
            "postprocess": False,
            "cost_volume": None if old else _volume(context, scene),
        }
        preset, figure = ("le-gf", "bad0.5_nonocc") if old else ("le-v3", "bad1.0_nonocc")
        row: dict[str, Cell] = {"scene": scene.name}
        for name, changes in (
            ("as proposed", {}),
            ("no RANSAC", {"ransac": 0}),
            ("no smoothness", {"smoothness": 0}),
        ):
            variant: dict[str, Any] = options | changes
            row[name] = [
                context.match(scene, preset, seed=seed, **variant)[1][figure]
                for seed in context.seeds
            ]
        table.rows.append(
            row | {"paper": " / ".join(map(str, _PAPER_ABLATION.get(scene.name, ())))}
        )
    yield table
