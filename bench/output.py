"""Tables and plots, each with the command, the hardware and the commit that made it."""

import dataclasses
import json
import platform
import re
import shlex
import statistics
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lestereo_gpu import Settings
from lestereo_gpu.core.machine import usable_cores
from lestereo_gpu.device import native
from lestereo_gpu.matching.choice import choose_backend

Cell = str | float | Sequence[float]  # a sequence holds repeats
Curve = tuple[Sequence[float], Sequence[float]]


@dataclass
class Table:
    title: str
    rows: list[dict[str, Cell]] = field(default_factory=list)


@dataclass
class Plot:
    title: str
    x: str
    y: str
    curves: dict[str, Curve] = field(default_factory=dict)
    log_x: bool = False


@dataclass
class Maps:
    """Drawn side by side, on the scale of the last."""

    title: str
    maps: dict[str, np.ndarray]


Item = Table | Plot | Maps


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Sequence):
        middle = _text(statistics.median(map(float, cell)))
        low, high = _text(float(min(cell))), _text(float(max(cell)))
        return middle if low == high else f"{middle} ({low} to {high})"
    return f"{cell:,.0f}" if abs(cell) >= 100 or isinstance(cell, int) else f"{cell:.2f}"


def markdown(table: Table) -> str:
    columns = list(dict.fromkeys(name for row in table.rows for name in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[_text(row.get(name, "")) for name in columns] for row in table.rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _origin() -> dict[str, str]:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    try:
        describe = ["git", "describe", "--always", "--dirty"]
        commit = subprocess.check_output(describe, cwd=Path(__file__).parent, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        commit = "unknown"
    return {
        "command": shlex.join(["python", "-m", "bench", *sys.argv[1:]]),
        "hardware": f"{model[1] if model else platform.machine()}, {usable_cores()} cores, "
        f"{native.isa()}; {choose_backend(Settings()).messages[0]!s}",
        "commit": commit,
    }


def _draw(item: Plot | Maps, path: Path, origin: dict[str, str]) -> None:
    from matplotlib.figure import Figure

    if isinstance(item, Maps):
        figure = Figure(figsize=(4 * len(item.maps), 4), layout="constrained")
        low, high = np.nanpercentile(list(item.maps.values())[-1], (0.5, 99.5))
        for axes, label in zip(figure.subplots(1, len(item.maps)), item.maps, strict=True):
            axes.imshow(item.maps[label], cmap="turbo", vmin=low, vmax=high)
            axes.set(title=label, xticks=[], yticks=[])
    else:
        figure = Figure(figsize=(7, 4.6), layout="constrained")
        axes = figure.subplots()
        for label, curve in item.curves.items():
            axes.plot(*curve, marker="o", markersize=4, label=label)
        axes.set(xlabel=item.x, ylabel=item.y, xscale="log" if item.log_x else "linear")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))  # outside, where it hides no point
        axes.grid(alpha=0.3)
    figure.suptitle(item.title)
    figure.supxlabel("\n".join(origin.values()), fontsize=6)
    figure.savefig(path, dpi=120)


def write_part(name: str, items: list[Item], out: Path) -> str:
    """Returns the Markdown."""
    out.mkdir(parents=True, exist_ok=True)
    origin = _origin()
    blocks = [f"## {name}\n", "`{command}` on {hardware}; commit {commit}.".format(**origin)]
    blocks.append("Repeated figures are the median, then the lowest and the highest.\n")
    for index, item in enumerate(items):
        if isinstance(item, Table):
            blocks.append(f"### {item.title}\n\n{markdown(item)}")
        else:
            _draw(item, out / f"{name}-{index}.png", origin)
            blocks.append(f"![{item.title}]({name}-{index}.png)\n")
    results = [dataclasses.asdict(item) for item in items if not isinstance(item, Maps)]
    (out / f"{name}.json").write_text(
        json.dumps(origin | {"results": results}, default=float) + "\n"
    )
    (out / f"{name}.md").write_text("\n".join(blocks))
    return "\n".join(blocks)
