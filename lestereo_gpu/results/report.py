"""One self-contained HTML page that shows whether a result can be trusted."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib import resources
from string import Template
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.io.images import png_bytes
from lestereo_gpu.io.truth import Truth
from lestereo_gpu.model.photo import shrink
from lestereo_gpu.results import pictures
from lestereo_gpu.results.findings import Findings
from lestereo_gpu.results.scores import COLUMNS, THRESHOLDS, scores

_MOST_PIXELS = 1_000_000  # in a picture


def report_bytes(result: Findings, truth: Truth | None, inputs: Mapping[str, str]) -> bytes:
    height, width = result.disparity.shape
    low, high = result.disparity_range
    messages = [f'<p class="warning">{escape(str(warning))}</p>' for warning in result.warnings]
    page = Template((resources.files(__package__) / "report.html").read_text(encoding="utf-8"))
    text = page.substitute(
        summary=f"{width} &times; {height} pixels, disparities {low} to {high}, "
        f"{result.valid.mean():.1%} matched. {sum(result.seconds.values()):.1f} s on the "
        f"{escape(result.backend)} backend.",
        inputs="<p>" + "<br>".join(f"{escape(k)}: {escape(v)}" for k, v in inputs.items()) + "</p>",
        messages="".join(messages or ["<p>No warnings.</p>"])
        + "".join(f"<p>{escape(note)}</p>" for note in result.notes),
        pictures="".join(_figures(result)),
        scores=_scores(result.disparity, truth) if truth else "",
        energy=_energy_plot(result.trace),
        settings="<br>".join(escape(f"{k} = {v}") for k, v in vars(result.settings).items()),
    )
    return text.encode(errors="backslashreplace")


def _image(picture: np.ndarray, description: str) -> str:
    data = base64.b64encode(png_bytes(shrink(np.ascontiguousarray(picture), _MOST_PIXELS))).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _figure(picture: np.ndarray, title: str, remark: str = "", scale: str = "") -> str:
    caption = f"<figcaption><b>{title}.</b> {remark}</figcaption>"
    return f"<figure>{_image(picture, title)}{scale}{caption}</figure>"


def _scale(low: float, high: float, palette: int) -> str:
    bar = pictures.colours(np.arange(256)[None], 0, 255, palette)
    ticks = "".join(f"<span>{value:.3g}</span>" for value in np.linspace(low, high, 5))
    return f'<div class="scale">{_image(bar, "colour scale")}<div>{ticks}</div></div>'


def _figures(result: Findings) -> Iterator[str]:
    near = *pictures.display_range(result.disparity), cv2.COLORMAP_TURBO
    disparity, sure = pictures.colours(result.disparity, *near), (0, 1, cv2.COLORMAP_VIRIDIS)
    yield _figure(result.left, "Left image")
    yield _figure(result.right, "Right image")
    yield _figure(disparity, "Disparity", "In pixels; red is near.", _scale(*near))
    confidence = pictures.colours(result.confidence, *sure)
    yield _figure(confidence, "Confidence", "Yellow is the surest.", _scale(*sure))
    guessed = "" if result.camera else " Without a calibration, the focal length is a guess."
    normals = pictures.normals_picture(result.normals())
    yield _figure(normals, "Normals", f"Red faces right, green up, blue the camera.{guessed}")
    matched = disparity * result.valid[..., None]
    yield _figure(matched, "Matched pixels", "Black ones have no match.")


def _scores(disparity: np.ndarray, truth: Truth) -> str:
    figures, regions = scores(disparity, truth), truth.regions()
    rows = [["pixels", *(f"{name} ({'px' if name == 'mean' else '%'})" for name in COLUMNS)]]
    rows += [[escape(r), *(str(figures.get(f"{c}_{r}", "")) for c in COLUMNS)] for r in regions]
    table = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    labels = [*(f"up to {t:g}" for t in THRESHOLDS), "more", "not scored"]
    swatch = '<span class="swatch" style="background: rgb{}"></span>{}'
    colours = [*pictures.ERROR_COLOURS, pictures.UNKNOWN_COLOUR]
    legend = "".join(swatch.format(*entry) for entry in zip(colours, labels, strict=True))
    maps = {escape(region): pictures.error_picture(disparity, truth, region) for region in regions}
    shown = "".join(_figure(picture, f"Error, {name}", legend) for name, picture in maps.items())
    heading = "<h2>Against the truth</h2>"
    return f'{heading}<table>{table}</table><p></p><div class="pictures">{shown}</div>'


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
