"""Calibration files, recognised by their content."""

import dataclasses
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, make_camera
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.limits import MAX_TEXT_BYTES
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration.entries import BARE, Entries
from lestereo_gpu.io.calibration.values import METRES
from lestereo_gpu.io.files import PathLike, decode_text, open_file

_LINE = re.compile(r"\s*([A-Za-z][\w.]*)\s*[=:](.*)")
_SECTION = re.compile(r"\s*\[\s*([A-Za-z][\w/ -]*)\]\s*$")
_HEADING, _ROW = re.compile(r"\s*[A-Za-z][A-Za-z_ ]*$"), re.compile(r"[\s\[]*[-+.0-9]")
_YAML = re.compile(
    r"^[ \t]*(%YAML|---\s*$|\{|data[ \t]*:|[\w.]+[ \t]*:[ \t]*(\[|\n[ \t]*-))", re.MULTILINE
)


def read_calibration(files: PathLike | Iterable[PathLike], unit: str | None = None) -> Calibration:
    """From one file or several that belong together.

    `unit` ("m", "cm" or "mm") is that of the lengths in them, in place of the format's own.
    """
    if unit is not None and unit not in METRES:
        raise InputError(f"the unit must be one of {', '.join(METRES)}, not {unit!r}")
    paths = (
        [files] if isinstance(files, str | os.PathLike) or not np.iterable(files) else list(files)
    )
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(
            "read_calibration takes files: pass a Q matrix straight as the calibration"
        )
    calibration = _recognise(Entries.merge([read_entries(path) for path in paths]), unit)
    return dataclasses.replace(calibration, files=tuple(map(os.path.abspath, paths)))


def as_calibration(given: Any) -> Calibration | Camera | None:
    """Accepts a calibration, a camera, files, a Q matrix, or a focal length and a baseline."""
    if isinstance(given, Calibration | Camera | None):
        return given
    parts = list(given) if np.iterable(given) and not isinstance(given, str | dict) else [given]
    if all(isinstance(part, str | os.PathLike) for part in parts):
        return read_calibration(parts)
    try:
        numbers = np.array(parts, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape == (2,):
        return Camera(*numbers)
    if numbers.shape in ((4, 4), (16,)):
        return _recognise(Entries("the Q matrix", [("Q", " ".join(map(str, numbers.flat)))]), None)
    raise InputError(
        "a calibration is a file, what read_calibration returns, a 4 x 4 Q matrix, (focal, "
        "baseline) in pixels and metres, or Camera(focal, baseline, cx=..., cy=..., doffs=...)"
    )


def _recognise(entries: Entries, unit: str | None) -> Calibration:
    from lestereo_gpu.io.calibration import datasets, devices, opencv, robots

    # Each gives None for another format. OpenCV's names are the most common, so it comes last.
    readers = [robots.ros, robots.kalibr, robots.orb_slam, devices.zed, devices.oak]
    readers += [devices.realsense, datasets.middlebury, datasets.kitti, datasets.bare_numbers]
    calibration = next(
        filter(None, (read(entries, unit) for read in [*readers, opencv.opencv])), None
    )
    if calibration is None:
        raise InputError(
            f"{entries.source} is not a stereo calibration that can be read: use Middlebury, "
            "KITTI, OpenCV, MATLAB, ROS, Kalibr, ORB-SLAM, ZED, OAK, RealSense or a Q matrix, "
            "or give the focal length and baseline (--focal, --baseline)"
        )
    if calibration.projections is not None and calibration.raw is None:
        make_camera(calibration.projections, calibration.source)  # raises on impossible ones
    return calibration


def read_entries(path: PathLike) -> Entries:
    from lestereo_gpu.io.calibration import binary

    with open_file(path, MAX_TEXT_BYTES) as file:
        data = file.read()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = binary.gunzip(data)
        except (zlib.error, ValueError) as error:
            raise InputError(f"{path} cannot be unpacked: {error}") from error
    if (pairs := binary.binary_pairs(data, path)) is not None:
        return Entries(str(path), pairs)

    text = decode_text(data, path).strip("\n")
    is_yaml = _YAML.search(text) and "cam0=" not in text.replace(" ", "")
    if is_yaml or text.lstrip().startswith("<"):
        from lestereo_gpu.io.calibration.markup import markup_pairs  # PyYAML is slow to import

        return Entries(str(path), markup_pairs(text, path))
    lines = [re.split(r"#|//", line)[0] for line in text.split("\n")]
    bare = " ".join(lines)
    is_bare = _ROW.match(bare) and not any(map(_LINE.match, lines))
    return Entries(str(path), [(BARE, bare)] if is_bare else list(_line_pairs(lines)))


def _line_pairs(lines: list[str]) -> Iterator[tuple[str, str]]:
    """`name = value`, or a heading over rows of numbers. In a section, also as `section.name`."""
    section, heading, rows = "", "", list[str]()
    for line in [*filter(str.strip, lines), ""]:
        if heading and _ROW.match(line):
            rows.append(line)
            continue
        found = [(heading, " ".join(rows))] * bool(rows)
        found += [(entry[1], entry[2]) for entry in [_LINE.match(line)] if entry]
        for name, value in found:
            yield from [(name, value), (f"{section}.{name}", value)][: 1 + bool(section)]
        section = title[1].strip() if (title := _SECTION.match(line)) else section
        heading, rows = line.strip() if _HEADING.match(line) else "", []
