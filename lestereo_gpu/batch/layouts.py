"""The folders in which data sets and cameras keep their pairs."""

import functools
import os
from collections.abc import Iterator
from os.path import join, splitext
from pathlib import Path

from lestereo_gpu.batch.listing import NAME_LENGTH, Entry, Listing
from lestereo_gpu.batch.pairing import find_side, pair_names, without_side
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.images import SUFFIXES
from lestereo_gpu.io.scenes import KITTI_VIEWS, find_scene

_PLAIN_VIEWS = {"left": "right"} | KITTI_VIEWS
_RECORDED_VIEWS = {"image_02": "image_03", "image_00": "image_01", "cam0": "cam1"}  # with data/
_NOT_PHOTOS = ("depth", "disp", "seg", "flow", "mask")
_MAX_DEPTH = 6  # Scene Flow's pairs are five folders down


def list_folder(folder: Path, out: Path, depth: int = 0) -> Listing:
    children = sorted(path for path in folder.iterdir() if path.name[0] != "." and path != out)
    folders = {path.name.lower(): path for path in children if path.is_dir()}
    if listing := _view_folders(folders):
        return listing

    scenes = dict.fromkeys(path for path in children if path.is_dir() and _is_scene(path))
    others = [p for p in children if p not in scenes and (p.is_dir() or _is_image(p.name))]
    splits = [path for name, path in folders.items() if name in ("training", "testing")]
    if splits and all(any((split / view).is_dir() for view in KITTI_VIEWS) for split in splits):
        return _below(splits, out, depth, named=len(splits) > 1)
    if scenes:
        return Listing([Entry(path.name, str(path)) for path in scenes], list(map(str, others)))
    if _is_scene(folder):
        return Listing([Entry(folder.name, str(folder))])

    listing = _flat(folder, {path.name for path in others if not path.is_dir()})
    deeper = [path for path in others if path.is_dir()]
    if listing.entries or depth == _MAX_DEPTH:
        return Listing(listing.entries, listing.unpaired + list(map(str, deeper)))
    found = _below([path for path in deeper if _may_hold_photos(path)], out, depth, named=True)
    return Listing(found.entries, listing.unpaired + found.unpaired)


def _below(folders: list[Path], out: Path, depth: int, *, named: bool) -> Listing:
    """Several splits, drives or trajectories. A name keeps its end, which tells it from others."""
    listing = Listing()
    for folder in folders:
        part = list_folder(folder, out, depth + 1)
        prefix = f"{folder.name}_" if named and folder.name != "mav0" else ""
        # KITTI's splits keep their whole names, as stored batches have them.
        start = 0 if folder.name in ("training", "testing") else -NAME_LENGTH
        listing.entries += [e._replace(name=(prefix + e.name)[start:]) for e in part.entries]
        listing.unpaired += part.unpaired if part.entries else [str(folder)]
    return listing


def _view_folders(folders: dict[str, Path]) -> Listing | None:
    for left, right in _PLAIN_VIEWS.items():
        if left in folders and right in folders:
            return _pair_folders(folders[left], folders[right])
    for left, right in _RECORDED_VIEWS.items():
        if left in folders and right in folders:
            return _list_recording(folders[left], folders[right])
    for left, path in folders.items():
        twins = (n for n in folders if find_side(n) == 1 and without_side(n) == without_side(left))
        if find_side(left) == 0 and _may_hold_photos(path) and (right := next(twins, "")):
            return _with_sequence_calibrations(_pair_folders(path, folders[right]), path.parent)
    return None


def _list_recording(left: Path, right: Path) -> Listing:
    """KITTI's raw drives, whose calibration is the day's, and EuRoC's, with one for each camera."""
    listing = _pair_folders(*(p / "data" if (p / "data").is_dir() else p for p in (left, right)))
    files = [path / "sensor.yaml" for path in (left, right)]
    if not all(map(Path.is_file, files)):
        days = (folder / "calib_cam_to_cam.txt" for folder in left.parents[:2])
        files = [path for path in days if path.is_file()][:1]
    first, second, *_ = *map(str, files), "", ""
    entries = [entry._replace(calib=first, right_calib=second) for entry in listing.entries]
    return Listing(entries, listing.unpaired)


def _with_sequence_calibrations(listing: Listing, root: Path) -> Listing:
    """DrivingStereo keeps a file for each sequence, under the name of its folder."""

    @functools.cache
    def calibration(sequence: str) -> str:
        size = "full" if "full" in sequence else "half"
        named = (p for p in sorted(root.glob("*calib*/**/*.txt")) if p.stem == Path(sequence).name)
        return str(max(named, key=lambda path: size in path.parent.name, default=""))

    folders = (os.path.relpath(os.path.dirname(entry.left), root) for entry in listing.entries)
    entries = [
        e._replace(calib=calibration(f)) for e, f in zip(listing.entries, folders, strict=True)
    ]
    return Listing(entries, listing.unpaired)


def _pair_folders(left: Path, right: Path) -> Listing:
    names = [set(_files_below(folder)) for folder in (left, right)]
    pairs = pair_names(*(set(filter(_is_image, side)) for side in names))
    listing = Listing([Entry(splitext(a)[0], join(left, a), join(right, b)) for a, b in pairs])
    for view, folder in enumerate((left, right)):
        alone = names[view] - {pair[view] for pair in pairs}
        listing.unpaired += [join(folder, name) for name in sorted(alone)]
    return listing


def _flat(folder: Path, images: set[str]) -> Listing:
    """Both views in one folder, with the side in their names."""
    pairs = pair_names(
        *({n for n in images if find_side(splitext(n)[0]) == view} for view in (0, 1))
    )
    alone = images - {name for pair in pairs for name in pair}
    entries = [Entry(splitext(a)[0], join(folder, a), join(folder, b)) for a, b in pairs]
    return Listing(entries, [join(folder, name) for name in sorted(alone)])


def _is_image(name: str) -> bool:
    return splitext(name)[1].lower() in SUFFIXES


def _may_hold_photos(folder: Path) -> bool:
    """Truths come in left and right too, and so do our own rectified images."""
    is_ours = (folder / "run.json").exists() or (folder / "summary.json").exists()
    return not is_ours and not folder.name.lower().startswith(_NOT_PHOTOS)


def _is_scene(folder: Path) -> bool:
    try:
        find_scene(folder)
    except (InputError, OSError):
        return False
    return True


def _files_below(folder: Path, prefix: str = "") -> Iterator[str]:
    for item in os.scandir(folder):
        if item.name.startswith("."):
            continue
        if item.is_dir():
            yield from _files_below(Path(item.path), prefix + item.name + os.sep)
        else:
            yield prefix + item.name
