"""From a calibration file's bytes to its entries."""

import re
import zlib
from collections.abc import Iterator

from lestereo_gpu.core.limits import MAX_TEXT_BYTES
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration import binary
from lestereo_gpu.io.calibration.entries import BARE, Entries
from lestereo_gpu.io.files import PathLike, decoded, opened

_LINE = re.compile(r"\s*([A-Za-z][\w.]*)\s*[=:](.*)")
_SECTION = re.compile(r"\s*\[\s*([A-Za-z][\w/ -]*)\]\s*$")
_HEADING, _ROW = re.compile(r"\s*[A-Za-z][A-Za-z_ ]*$"), re.compile(r"[\s\[]*[-+.0-9]")
_YAML = re.compile(
    r"^[ \t]*(%YAML|---\s*$|\{|data[ \t]*:|[\w.]+[ \t]*:[ \t]*(\[|\n[ \t]*-))", re.MULTILINE
)


def read_entries(path: PathLike) -> Entries:
    with opened(path, MAX_TEXT_BYTES) as file:
        data = file.read()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = binary.gunzipped(data)
        except (zlib.error, ValueError) as error:
            raise InputError(f"{path} cannot be unpacked: {error}") from error
    if (pairs := binary.binary_pairs(data, path)) is not None:
        return Entries(str(path), pairs)

    text = decoded(data, path).strip("\n")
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
