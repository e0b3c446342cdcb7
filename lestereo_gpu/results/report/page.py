"""The page: the viewer, and below it all that shows whether a result can be trusted."""

import base64
import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.io.scenes import Truth
from lestereo_gpu.results.products import Products, summarize
from lestereo_gpu.results.report.layers import Layer, layers, numbers, picture_address
from lestereo_gpu.results.scores import COLUMNS, scores

_SCRIPTS = ("values.js", "flat.js", "cloud.js", "viewer.js")


def report_bytes(products: Products, inputs: Mapping[str, str]) -> bytes:
    def source(name: str) -> str:
        return Path(__file__).with_name(name).read_text(encoding="utf-8")

    result, truth, settings = products.result._as_matched(), products.truth, products.settings
    if result is not products.result:  # the viewer could not show what the user's edits may hold
        products = Products(result, truth, **vars(settings))
    script, shown = "\n".join(map(source, _SCRIPTS)), list(layers(products))
    seconds = sum(result.seconds.values())
    warnings = [f'<p class="warning">{escape(str(warning))}</p>' for warning in result.warnings]
    text = Template(source("page.html")).substitute(
        style=source("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        numbers=json.dumps(numbers(products)),
        summary=escape("; ".join(summarize(result))),
        warnings="".join(warnings),
        buttons="".join(f"<button>{escape(layer.name)}</button>" for layer in shown),
        pictures="".join(_image(layer.picture, layer.name) for layer in shown),
        captions="".join(map(_caption, shown)),
        inputs=_lines({**inputs, "backend": result.backend, "seconds": f"{seconds:.2f}"}),
        notes="".join(f"<p>{escape(note)}</p>" for note in result.notes),
        camera=_camera(result.camera),
        scores=_scores(result.disparity, truth) if truth else "",
        energy=_energy_plot(result.trace),
        settings=_lines(dataclasses.asdict(settings)),
    )
    return text.encode(errors="backslashreplace")


def _lines(values: Mapping[str, object]) -> str:
    return "<br>".join(escape(f"{name}: {value}") for name, value in values.items())


def _image(picture: np.ndarray, description: str) -> str:
    return f'<img alt="{escape(description)}" src="{picture_address(picture)}">'


def _caption(layer: Layer) -> str:
    if layer.bar is None:
        return f"<div>{layer.remark}</div>"
    ticks = "".join(f"<span>{tick}</span>" for tick in layer.ticks)
    kind = "scale steps" if layer.bar.shape[1] == len(layer.ticks) else "scale"
    bar = _image(layer.bar, "colour scale")
    return f'<div><div class="{kind}">{bar}<div>{ticks}</div></div>{layer.remark}</div>'


def _camera(camera: Camera | None) -> str:
    if camera is None:
        return "None was given, so there is no depth."
    return (
        f"Focal length {camera.focal:.6g} px, baseline {camera.baseline:.6g} m, principal point "
        f"({camera.cx:.6g}, {camera.cy:.6g}), doffs {camera.doffs:.6g} px."
    )


def _scores(disparity: np.ndarray, truth: Truth) -> str:
    figures, regions = scores(disparity, truth), truth.regions()
    rows = [["pixels", *(f"{name} ({'px' if name == 'mean' else '%'})" for name in COLUMNS)]]
    rows += [[escape(r), *(str(figures.get(f"{c}_{r}", "")) for c in COLUMNS)] for r in regions]
    table = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<h2>Against the truth</h2><table>{table}</table>"


def _energy_plot(trace: Sequence[Mapping[str, Any]]) -> str:
    energies = np.array([step["energy"] for step in trace])
    xs = np.linspace(50, 590, len(trace))
    ys = 30 + 140 * (energies.max() - energies) / max(np.ptp(energies), 1e-9)
    line = " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(xs, ys, strict=True))
    marks = []
    for index in range(len(trace) - 1, -1, -(len(trace) // 9 + 1)):
        x, y, label = xs[index], ys[index], index or "start"
        marks.append(
            f'<circle cx="{x:.0f}" cy="{y:.0f}" r="3"/>'
            f'<text x="{x:.0f}" y="{y - 9:.0f}">{energies[index]:,.0f}</text>'
            f'<text x="{x:.0f}" y="198">{label}</text>'
        )
    return (
        f'<svg viewBox="0 0 640 205" text-anchor="middle" role="img" aria-label="energy">'
        f'<polyline points="{line}" fill="none" stroke="#2b6cb0" stroke-width="2"/>'
        f"{''.join(marks)}</svg>"
    )
