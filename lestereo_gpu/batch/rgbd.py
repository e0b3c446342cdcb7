"""A batch as RGB-D frames, in the layout that Open3D and programs made for TUM's data read."""

import contextlib
import datetime
import functools
import hashlib
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.pairing import format_seconds, read_nanoseconds
from lestereo_gpu.batch.sequence import in_natural_order
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.limits import MAX_LIST_BYTES
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.atomic import write_file, write_files
from lestereo_gpu.io.files import read_text
from lestereo_gpu.io.images import png_bytes
from lestereo_gpu.results.contents import to_millimetres
from lestereo_gpu.results.folder import file_hash
from lestereo_gpu.results.products import Products
from lestereo_gpu.results.result import Result

FOLDER = "rgbd"


def export_frame(out: Path, entry: Entry, result: Result) -> dict[str, Any]:
    """Writes the colours, and the depth at the cloud's pixels. Returns what run.json keeps."""
    products, (height, width) = Products(result), result.disparity.shape
    camera = result._camera(None).completed(height, width)
    depth = to_millimetres(products.depth(), products.cloud_pixels()[0], Journal(is_silent=True))
    files = dict(zip(_file_names(entry), map(png_bytes, (result.left, depth)), strict=True))
    for name, data in files.items():
        write_file(out / FOLDER / name, data)
    by_columns = [camera.focal, 0, 0, 0, camera.focal_y, 0, camera.cx, camera.cy, 1]
    return {
        "intrinsic": {"width": width, "height": height, "intrinsic_matrix": by_columns},
        "files": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
    }


def is_exported(out: Path, entry: Entry, record: dict[str, Any]) -> bool:
    """Whether the frame's files are those of this very result."""
    with contextlib.suppress(InputError, LookupError, TypeError):
        return record["rgbd"]["files"] == {
            n: file_hash(out / FOLDER / n) for n in _file_names(entry)
        }
    return False


def write_index(
    out: Path, entries: Sequence[Entry], pinholes: Mapping[str, dict[str, Any]], by_name: bool
) -> Iterator[str]:
    """Writes intrinsic.json and associations.txt for the frames that have a pinhole, and yields any
    warning. With `by_name`, frame 9 comes before frame 10."""
    entries, read_lines = (
        in_natural_order(entries) if by_name else entries,
        functools.cache(_read_lines),
    )
    times = [entry.time or _find_time(Path(entry.left), read_lines) for entry in entries]
    times = times if all(times) else [f"{number:.6f}" for number in range(len(entries))]
    done = [
        (time, entry) for time, entry in zip(times, entries, strict=True) if entry.name in pinholes
    ]
    if not done:
        return
    lines = ["{0} {1} {0} {2}\n".format(time, *_file_names(entry)) for time, entry in done]
    first = pinholes[done[0][1].name]
    text = json.dumps(first, indent=2) + "\n"
    files = ("intrinsic.json", text.encode()), ("associations.txt", "".join(lines).encode())
    write_files(out / FOLDER, files)
    if others := sum(pinhole != first for pinhole in pinholes.values()):
        yield f"{others} frames have another camera than intrinsic.json: see their run.json"


def _file_names(entry: Entry) -> tuple[str, str]:
    """Spaces part the columns of associations.txt, so the names have none."""
    name = re.sub(r"[\s%]", lambda found: quote(found[0]), entry.name)
    return f"color/{name}.png", f"depth/{name}.png"


def _find_time(image: Path, read_lines: Callable[[Path], list[str]]) -> str:
    """An image's time in seconds: from its name, or from KITTI's list beside its folder."""
    if nanoseconds := read_nanoseconds(image.name):
        return format_seconds(nanoseconds)
    for name in ("times.txt", "timestamps.txt"):
        with contextlib.suppress(ValueError, IndexError, OverflowError):
            line = read_lines(image.parent.parent / name)[int(image.stem)]
            if ":" not in line:
                return f"{float(line):.6f}"
            moment = datetime.datetime.fromisoformat(line[:26]).replace(tzinfo=datetime.UTC)
            return f"{moment.timestamp():.6f}"
    return ""


def _read_lines(path: Path) -> list[str]:
    with contextlib.suppress(InputError):
        return [
            line.strip() for line in read_text(path, MAX_LIST_BYTES).split("\n") if line.strip()
        ]
    return []
