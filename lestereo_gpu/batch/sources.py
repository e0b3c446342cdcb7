"""Finds the pairs of a data set. It opens no image, so that a long list starts at once."""

import csv
import io
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from os.path import basename, join, splitext
from pathlib import Path
from typing import NamedTuple

from lestereo_gpu.errors import InputError
from lestereo_gpu.io.files import read_text
from lestereo_gpu.io.images import SUFFIXES
from lestereo_gpu.io.scenes import KITTI_VIEWS, PairFiles, find_scene, kitti_pair
from lestereo_gpu.runtime.limits import MAX_LIST_BYTES

SUMMARY_FILES = ("summary.csv", "summary.json")
_COLUMNS = ("left", "right", "name", "calib", "truth")
_NOT_IN_A_NAME = re.compile(r'[\x00-\x1f/\\:*?"<>|]')


class Entry(NamedTuple):
    """Plain strings: a hundred thousand Path objects take seconds to make."""

    name: str  # of its output folder
    left: str  # or the scene folder
    right: str = ""
    calib: str = ""
    truth: str = ""

    def files(self) -> PairFiles:
        if not self.right:
            return find_scene(self.left)
        if Path(self.left).parent.name in KITTI_VIEWS and not (self.calib or self.truth):
            found = kitti_pair(Path(self.left))
            return PairFiles(found.left, Path(self.right), found.calibration, scene=found.scene)
        calibration = (Path(self.calib),) if self.calib else ()
        truth = Path(self.truth) if self.truth else None
        return PairFiles(Path(self.left), Path(self.right), calibration, truth=truth)


@dataclass
class Listing:
    entries: list[Entry] = field(default_factory=list)
    unpaired: list[str] = field(default_factory=list)


def list_pairs(source: Path, out: Path) -> Listing:
    source = source.absolute()
    try:
        listing = _list_folder(source, out.absolute()) if source.is_dir() else _read_list(source)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be listed: {error.strerror}") from error
    if not listing.entries:
        example = f"; {listing.unpaired[0]} has no partner" if listing.unpaired else ""
        expected = "scene folders, a KITTI tree, left/ and right/, or a CSV list"
        raise InputError(f"{source} holds no pairs: expected {expected}{example}")
    listing.entries = list(_with_unique_names(listing.entries))
    return listing


def _list_folder(folder: Path, out: Path) -> Listing:
    children = sorted(path for path in folder.iterdir() if path.name[0] != "." and path != out)
    folders = {path.name.lower(): path for path in children if path.is_dir()}
    for left, right in ({"left": "right"} | KITTI_VIEWS).items():
        if left in folders and right in folders:
            return _pair_folders(folders[left], folders[right])

    listing = Listing()
    splits = [path for name, path in folders.items() if name in ("training", "testing")]
    if splits and all(any((split / view).is_dir() for view in KITTI_VIEWS) for split in splits):
        for split in splits:
            part = _list_folder(split, out)
            prefix = f"{split.name}_" if len(splits) > 1 else ""
            listing.entries += [entry._replace(name=prefix + entry.name) for entry in part.entries]
            listing.unpaired += part.unpaired
        return listing

    for path in children:
        if path.is_dir() and _is_scene(path):
            listing.entries.append(Entry(path.name, str(path)))
        elif path.is_dir() or path.suffix.lower() in SUFFIXES:
            listing.unpaired.append(str(path))
    if not listing.entries and _is_scene(folder):
        return Listing([Entry(folder.name, str(folder))])
    return listing


def _is_scene(folder: Path) -> bool:
    try:
        find_scene(folder)
    except (InputError, OSError):
        return False
    return True


def _pair_folders(left: Path, right: Path) -> Listing:
    """By the same name; failing that, by the same name without its suffix, 'left' and 'right'."""
    listing, names = Listing(), [set(_files_below(folder)) for folder in (left, right)]
    images = [{name for name in side if splitext(name)[1].lower() in SUFFIXES} for side in names]
    pairs = [(name, name) for name in images[0] & images[1]]
    loose: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for view in (0, 1):
        for name in images[view] - images[1 - view]:
            stem = splitext(name)[0].lower()
            loose[re.sub(r"left|right|(?<![a-z])[lr](?![a-z])", "", stem)][view].append(name)
    pairs += [(a[0], b[0]) for a, b in loose.values() if len(a) == len(b) == 1]
    for first, second in sorted(pairs):
        listing.entries.append(Entry(splitext(first)[0], join(left, first), join(right, second)))
    for view, folder in enumerate((left, right)):
        alone = names[view] - {pair[view] for pair in pairs}
        listing.unpaired += [join(folder, name) for name in sorted(alone)]
    return listing


def _files_below(folder: Path, prefix: str = "") -> Iterator[str]:
    for item in os.scandir(folder):
        if item.name.startswith("."):
            continue
        if item.is_dir():
            yield from _files_below(Path(item.path), prefix + item.name + os.sep)
        else:
            yield prefix + item.name


def _read_list(path: Path) -> Listing:
    listing, folder, columns = Listing(), str(path.parent), None
    rows = list(_rows(path))
    for index, (_, row) in enumerate(rows[:20]):  # a title may stand above the header
        titles = [cell.lower() for cell in row]
        if "left" in titles and "right" in titles:
            if any(titles.count(name) > 1 for name in _COLUMNS):
                raise InputError(f"{path} has two columns with the same title")
            columns = {name: titles.index(name) for name in _COLUMNS if name in titles}
            rows, width = rows[index + 1 :], len(titles)
            break
    for line, row in rows:
        if len(row) > (width if columns else 3):
            raise InputError(
                f"{path}, line {line}, has too many columns: quote names that hold the "
                "separator, and start with a header such as left,right"
            )
        places = columns or {"left": 0, "right": 1, "name": 2}
        cells = {name: row[i] for name, i in places.items() if i < len(row) and row[i]}
        if "left" not in cells or "right" not in cells:
            listing.unpaired.append(f"{path}, line {line}: {' '.join(row).strip()}")
            continue
        if not columns and not listing.entries and not splitext(cells["left"])[1]:
            raise InputError(f"{path}, line {line}, is neither two files nor the header left,right")
        name = cells.pop("name", None)
        files = {role: join(folder, _separators(cell)) for role, cell in cells.items()}
        listing.entries.append(Entry(name or splitext(basename(files["left"]))[0], **files))
    return listing


def _separators(cell: str) -> str:
    """Lists written on Windows have backslashes."""
    return cell.replace("\\", "/") if "/" not in cell else cell


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    text = read_text(path, MAX_LIST_BYTES, strict=True)
    head = re.sub(r'"[^"]*"', "", text[:20_000])
    lines = head.split("\n")
    separator = max(",;\t|", key=lambda mark: sum(mark in line for line in lines))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            while row and not row[-1]:
                row.pop()
            # A comment; but a file's name may start with # too.
            marked = row and row[0].startswith(("#", "sep="))
            if row and not (marked and (len(row) == 1 or row[0][1:2] == " ")):
                yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from error


def _with_unique_names(entries: list[Entry]) -> Iterator[Entry]:
    """Names that are one folder each, also where the file system ignores case."""

    def key(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    names = [_NOT_IN_A_NAME.sub("_", entry.name)[:60].strip(". ") or "pair" for entry in entries]
    given, reserved = set(SUMMARY_FILES), {key(name) for name in names}
    copies: dict[str, int] = defaultdict(lambda: 1)
    for entry, wanted in zip(entries, names, strict=True):
        name = wanted
        while key(name) in given or (name != wanted and key(name) in reserved):
            copies[wanted] += 1
            name = f"{wanted}-{copies[wanted]}"
        given.add(key(name))
        yield entry if name == entry.name else entry._replace(name=name)
