"""Finds the pairs of a data set. It opens no image, so that a long list starts at once."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from lestereo_gpu.batch.layouts import list_folder
from lestereo_gpu.batch.listing import NAME_LENGTH, Entry, Listing
from lestereo_gpu.batch.lists import read_list
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.files import open_file
from lestereo_gpu.io.images import SUFFIXES
from lestereo_gpu.io.stereo import has_both_views
from lestereo_gpu.io.video import count_frames, is_video

SUMMARY_FILES = ("summary.csv", "summary.json")
_NOT_IN_A_NAME = re.compile(r'[\x00-\x1f/\\:*?"<>|]')


def list_pairs(source: Path, out: Path, has_both: bool = False) -> Listing:
    """The pairs of a folder, list or video. With `has_both`, each image holds both views."""
    source = source.absolute()
    try:
        listing = (
            _of_folder(source, out.absolute(), has_both) if source.is_dir() else _of_file(source)
        )
    except OSError as error:
        raise InputError(f"{error.filename} cannot be listed: {error.strerror}") from error
    if not listing.entries:
        example = f"; {listing.unpaired[0]} has no partner" if listing.unpaired else ""
        expected = "scene folders, a data set's tree, names with left and right, a list or a video"
        raise InputError(f"{source} holds no pairs: expected {expected}{example}")
    listing.entries = list(_with_unique_names(listing.entries))
    return listing


def _of_folder(folder: Path, out: Path, has_both: bool) -> Listing:
    listing = Listing() if has_both else list_folder(folder, out)
    if not listing.entries:
        files = sorted(folder.glob("[!.]*"))
        found = (
            f for f in files if has_both_views(f) or (has_both and f.suffix.lower() in SUFFIXES)
        )
        if entries := [Entry(path.stem, str(path), has_both=True) for path in found]:
            return Listing(entries)
    return listing


def _of_file(path: Path) -> Listing:
    with open_file(path) as file:
        if not is_video(file):
            return read_list(path)
    count, claimed = count_frames(path)
    frames = [Entry(f"{n:06}", str(path), has_both=True, frame=n) for n in range(count)]
    # The claim may be an estimate from the duration.
    lost = count < 0.98 * claimed - 1
    return Listing(frames, [f"{path}: only {count} of {claimed} frames can be decoded"] * lost)


def _with_unique_names(entries: list[Entry]) -> Iterator[Entry]:
    """Names that are one folder each, also where the file system ignores case."""

    def key(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    names = [
        _NOT_IN_A_NAME.sub("_", entry.name)[:NAME_LENGTH].strip(". ") or "pair" for entry in entries
    ]
    given, reserved = set(SUMMARY_FILES), {key(name) for name in names}
    copies: dict[str, int] = defaultdict(lambda: 1)
    for entry, wanted in zip(entries, names, strict=True):
        name = wanted
        while key(name) in given or (name != wanted and key(name) in reserved):
            copies[wanted] += 1
            name = f"{wanted}-{copies[wanted]}"
        given.add(key(name))
        yield entry if name == entry.name else entry._replace(name=name)
