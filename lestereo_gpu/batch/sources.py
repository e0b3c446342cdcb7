"""Finds the pairs of a source. It opens no image file, so that a long list starts at once."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from lestereo_gpu.batch.layouts import list_folder
from lestereo_gpu.batch.listing import NAME_LENGTH, Entry, Listing
from lestereo_gpu.batch.lists import read_list
from lestereo_gpu.batch.pairing import find_side, pair_names
from lestereo_gpu.batch.streams import list_recording, list_video
from lestereo_gpu.core.pair import VIEWS
from lestereo_gpu.errors import InputError
from lestereo_gpu.io import video
from lestereo_gpu.io.files import open_file
from lestereo_gpu.io.images import SUFFIXES
from lestereo_gpu.io.recordings import is_recording
from lestereo_gpu.io.stereo import has_both_views

SUMMARY_FILES = ("summary.csv", "summary.json")
_NOT_IN_A_NAME = re.compile(r'[\x00-\x1f/\\:*?"<>|]')


def list_pairs(
    source: Path,
    out: Path,
    has_both: bool = False,
    topics: str | None = None,
    may_hold_both: bool = False,
) -> Listing:
    """The pairs of a folder, list, video or recording. With `has_both`, each image holds both
    views; with `may_hold_both`, it does if nothing else makes pairs of the images."""
    source = source.absolute()
    try:
        if topics is not None and not is_recording(source):
            raise InputError(f"--topics is for a ROS bag or an MCAP file, and {source} is none")
        listing = Listing()
        # Images come first, since a folder may keep them beside the bag that they were taken from.
        if source.is_dir() and topics is None:
            listing = _of_folder(source, out.absolute(), has_both, has_both or may_hold_both)
        if not listing.entries and is_recording(source):
            listing = list_recording(source, topics)
        elif not source.is_dir():
            listing = _of_file(source)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be listed: {error.strerror}") from error
    if not listing.entries:
        example = f"; {listing.unpaired[0]} has no partner" if listing.unpaired else ""
        expected = (
            "scene folders, a data set's tree, names with left and right, a list, a video or a bag"
        )
        raise InputError(f"{source} holds no pairs: expected {expected}{example}")
    listing.entries = list(_with_unique_names(listing.entries))
    return listing


def _of_folder(folder: Path, out: Path, has_both: bool, takes_any_image: bool) -> Listing:
    listing = Listing() if has_both else list_folder(folder, out)
    if listing.entries:
        return listing
    files = sorted(folder.glob("[!.]*"))
    videos = [path.name for path in files if path.suffix.lower() in video.SUFFIXES]
    sides = ({name for name in videos if find_side(Path(name).stem) == view} for view in VIEWS)
    if pairs := pair_names(*sides):
        prefixes = (f"{Path(left).stem}_" * (len(pairs) > 1) for left, _ in pairs)
        parts = [
            list_video(folder / a, folder / b, p) for (a, b), p in zip(pairs, prefixes, strict=True)
        ]
        entries = [entry for part in parts for entry in part.entries]
        return Listing(entries, warnings=[text for part in parts for text in part.warnings])
    found = (
        f for f in files if has_both_views(f) or (takes_any_image and f.suffix.lower() in SUFFIXES)
    )
    entries = [Entry(path.stem, str(path), has_both=True) for path in found]
    return Listing(entries) if entries else listing


def _of_file(path: Path) -> Listing:
    with open_file(path) as file:
        return list_video(path) if video.is_video(file) else read_list(path)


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
