"""Runs all parts, or the named ones, and writes JSON, Markdown and plots."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import click

from bench import (
    accuracy,
    confidence,
    frame,
    gpu,
    host,
    kernels,
    paper,
    rivals,
    scaling,
    sequences,
    solvers,
    speed,
)
from bench.context import Context
from bench.output import Item, write_part

PARTS: dict[str, Callable[[Context], Iterable[Item]]] = {
    "commands": speed.commands,
    "frame": frame.frame,
    "host": host.host,
    "playback": sequences.playback,
    "sequence": sequences.sequence,
    "scaling": scaling.scaling,
    "kernels": kernels.cycles,
    "solvers": solvers.compare,
    "gpu": gpu.resources,
    "presets": accuracy.presets,
    "ingredients": accuracy.ingredients,
    "range": accuracy.found_range,
    "confidence": confidence.ranking,
    "speedup": paper.speedup,
    "v2": paper.v2,
    "v3": paper.v3,
    "cells": paper.cells,
    "ablation": paper.ablation,
    "lsl": rivals.lsl,
    "pmbp": rivals.pmbp,
    "pmf": rivals.pmf,
    "fusion": rivals.fusion,
}


@click.command(help=f"Run the benchmarks. Parts: {', '.join(PARTS)}. Default: all of them.")
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)), metavar="[PART]...")
@click.option(
    "--data",
    type=click.Path(True, False, path_type=Path),
    help="The data sets. Default: the Motorcycle pair.",
)
@click.option("--out", type=click.Path(path_type=Path), default="bench-out", show_default=True)
@click.option(
    "--repeats", type=click.IntRange(1), default=3, show_default=True, help="Of timings, and seeds."
)
@click.option("--only", multiple=True, help="Keep only the sets, scenes or presets with this name.")
@click.option(
    "--network",
    type=click.Choice(["accurate", "fast"]),
    default="accurate",
    help="The MC-CNN of le-v3.",
)
@click.option("--quick", is_flag=True, help="A smoke run on a tiny pair. Its figures mean nothing.")
def main(
    parts: tuple[str, ...],
    data: Path | None,
    out: Path,
    repeats: int,
    only: tuple[str, ...],
    network: str,
    quick: bool,
) -> None:
    context = Context(None if quick else data, out, 1 if quick else repeats, only, network, quick)
    for name in parts or PARTS:
        click.echo(write_part(name, list(PARTS[name](context)), out))


if __name__ == "__main__":
    main()
