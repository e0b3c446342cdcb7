"""Calibration files, recognised by their content."""

import contextlib
import dataclasses
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lestereo_gpu.cameras.calibration import Baseline, Calibration, make_camera
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.limits import MAX_TEXT_BYTES
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration.entries import BARE, Entries
from lestereo_gpu.io.calibration.values import METRES
from lestereo_gpu.io.files import PathLike, decode_text, open_file, read_text

_SUFFIXES = {".yml", ".yaml", ".xml", ".json", ".txt", ".conf", ".npy", ".npz", ".mat", ".dat"}
_MAX_FILES = 64  # in a folder
_NAMED_CAMERA = re.compile(r"^cam[01]_calib *: *[\"']?([^\"'#\n]*\w)", re.MULTILINE)
_LINE = re.compile(r"\s*([A-Za-z][\w.]*)\s*[=:](.*)")
_SECTION = re.compile(r"\s*\[\s*([A-Za-z][\w/ -]*)\]\s*$")
_HEADING, _ROW = re.compile(r"\s*[A-Za-z][A-Za-z_ ]*$"), re.compile(r"[\s\[]*[-+.0-9]")
_YAML = re.compile(
    r"^[ \t]*(%YAML|---\s*$|\{|data[ \t]*:|[\w.]+[ \t]*:[ \t]*(\[|\n[ \t]*-))", re.MULTILINE
)


def read_calibration(files: PathLike | Iterable[PathLike], unit: str | None = None) -> Calibration:
    """From one file, several that belong together, or a folder of them.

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
    paths = list(list_files(paths))
    calibration = _recognise(Entries.merge([read_entries(path) for path in paths]), unit)
    return dataclasses.replace(calibration, files=tuple(map(os.path.abspath, paths)))


def parse_calibration(text: str, name: str, unit: str | None = None) -> Calibration:
    return _recognise(_parse_text(text, name), unit)


def list_files(paths: Iterable[Any]) -> tuple[Any, ...]:
    """The files of a calibration: also those in a folder, and those that VINS's config names."""
    files = []
    for path in paths:
        if not os.path.isdir(path):
            files.append(path)
            continue
        inside = (
            one for one in sorted(Path(path).glob("[!.]*")) if one.suffix.lower() in _SUFFIXES
        )
        found = [one for one in inside if 0 < one.stat().st_size <= MAX_TEXT_BYTES]
        if not 0 < len(found) <= _MAX_FILES:
            raise InputError(
                f"{path} is a folder with {len(found)} such files: name the calibration's"
            )
        files += found
    if len(files) == 1 and Path(files[0]).suffix.lower() in (".yaml", ".yml"):
        with contextlib.suppress(InputError):  # reading it will say what is wrong
            named = _NAMED_CAMERA.findall(read_text(files[0]))[:2]
            files += [Path(files[0]).parent / Path(name).name for name in named]
    return tuple(files)


def as_camera(focal: float | None, baseline: float) -> Camera | Baseline:
    camera = Camera(1 if focal is None else focal, baseline)  # it checks both
    return Baseline(camera.baseline) if focal is None else camera


def as_calibration(given: Any) -> Calibration | Camera | Baseline | None:
    """Accepts a calibration, a camera, files, a Q matrix, or a focal length and a baseline."""
    if isinstance(given, Calibration | Camera | Baseline | None):
        return given
    parts = list(given) if np.iterable(given) and not isinstance(given, str | dict) else [given]
    if all(isinstance(part, str | os.PathLike) for part in parts):
        return read_calibration(parts)
    try:
        numbers = np.array(parts, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape == (2,):
        return as_camera(None if parts[0] is None else numbers[0], numbers[1])
    if numbers.shape in ((4, 4), (16,)):
        return _recognise(Entries("the Q matrix", [("Q", " ".join(map(str, numbers.flat)))]), None)
    raise InputError(
        "a calibration is a file, what read_calibration returns, a 4 x 4 Q matrix, (focal, "
        "baseline) in pixels and metres, or Camera(focal, baseline, cx=..., cy=..., doffs=...)"
    )


def _recognise(entries: Entries, unit: str | None) -> Calibration:
    from lestereo_gpu.io.calibration import datasets, devices, opencv, robots

    # Each gives None for another format. The last goes by the entries' shapes and words.
    readers = [robots.ros, robots.kalibr, robots.vins, robots.orb_slam, devices.zed, devices.oak]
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

    return _parse_text(decode_text(data, path).strip("\n"), path)


def _parse_text(text: str, path: object) -> Entries:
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
