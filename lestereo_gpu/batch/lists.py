"""A list of pairs, as a spreadsheet or a script writes it."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from os.path import basename, exists, join, splitext
from pathlib import Path
from typing import Any

from lestereo_gpu.batch.listing import Entry, Listing
from lestereo_gpu.core.limits import MAX_LIST_BYTES
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.files import parse_whole_number, read_text
from lestereo_gpu.io.images import SUFFIXES

_COLUMNS = ("left", "right", "name", "calib", "truth", "max_disparity")
_SEPARATORS = ",;\t|"


def read_list(path: Path) -> Listing:
    listing, folder, columns = Listing(), str(path.parent), None
    text = read_text(path, MAX_LIST_BYTES, strict=True, fallback="cp1252")
    separator, unused = _separator(text), defaultdict(list)
    rows = list(_rows(text, separator, path))
    for index, (_, row) in enumerate(rows[:20]):  # a title may stand above the header
        titles = [re.sub("[ -]", "_", cell.lower()) for cell in row]
        if is_renamed := "calibration" in titles and "calib" not in titles:
            titles[titles.index("calibration")] = "calib"
        if "left" in titles and "right" in titles:
            if any(titles.count(name) > 1 for name in _COLUMNS):
                raise InputError(f"{path} has two columns with the same title")
            columns = {name: titles.index(name) for name in _COLUMNS if name in titles}
            if ignored := [
                cell for i, cell in enumerate(row) if cell and i not in columns.values()
            ]:
                titles_text = ", ".join(map(repr, ignored))
                listing.warnings.append(f"{path}: these columns are ignored: {titles_text}")
            rows, width = rows[index + 1 :], len(titles)
            break
    for line, row in rows:
        if len(row) > (width if columns else 3):
            raise InputError(
                f"{path}, line {line}, has too many columns: quote names that hold the "
                "separator, and start with a header such as left,right"
            )
        # Training scripts' lists have spaces, and a truth in the third place.
        has_truth = separator == " " and splitext(row[-1])[1].lower() in {*SUFFIXES, ".pfm"}
        places = columns or {"left": 0, "right": 1, "truth" if has_truth else "name": 2}
        cells = {name: row[i] for name, i in places.items() if i < len(row) and row[i]}
        if "left" not in cells or "right" not in cells:
            listing.unpaired.append(f"{path}, line {line}: {' '.join(row).strip()}")
            continue
        if not columns and not listing.entries and not splitext(cells["left"])[1]:
            raise InputError(f"{path}, line {line}, is neither two files nor the header left,right")
        name, largest = cells.pop("name", None), cells.pop("max_disparity", "")
        files: dict[str, Any] = {role: join(folder, _with_slashes(c)) for role, c in cells.items()}
        # Release 0.1.0 ignored these two columns, so they may hold remarks.
        if largest and parse_whole_number(largest) is None:
            unused["max_disparity", "a whole number"].append((line, largest))
            largest = ""
        if columns and is_renamed and "calib" in files and not exists(files["calib"]):
            unused["calibration", "a file"].append((line, cells["calib"]))
            del files["calib"]
        name = name or splitext(basename(files["left"]))[0]
        listing.entries.append(Entry(name, **files, max_disparity=largest))
    for (column, kind), ((line, cell), *more) in unused.items():
        others = f", as are {len(more)} more" * bool(more)
        where = f"{path}, line {line}: the {column} {cell[:30]!r} is not {kind}"
        listing.warnings.append(f"{where}, so it is ignored{others}")
    return listing


def _with_slashes(cell: str) -> str:
    """Lists written on Windows have backslashes."""
    return cell.replace("\\", "/") if "/" not in cell else cell


def _separator(text: str) -> str:
    lines = re.sub(r'"[^"]*"', "", text[:20_000]).split("\n")
    lines = [line for line in lines if not line.startswith("# ")]
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else " "


def _rows(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            while row and not row[-1]:
                row.pop()
            # A comment; but a file's name may start with # too.
            marked = row and row[0].startswith(("#", "sep="))
            if row and not (marked and (len(row) == 1 or row[0][1:2] in " ")):
                yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from error
