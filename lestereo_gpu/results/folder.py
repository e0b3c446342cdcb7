"""A result as a folder of files, with run.json to describe them."""

import base64
import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.version import __version__
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io import atomic
from lestereo_gpu.io.disparity import fits_kitti, read_disparity
from lestereo_gpu.io.files import open_file, read_text
from lestereo_gpu.io.scenes import Truth
from lestereo_gpu.results.contents import encode_files
from lestereo_gpu.results.findings import Findings
from lestereo_gpu.results.outputs import file_names, resolve_extras
from lestereo_gpu.results.products import Products
from lestereo_gpu.results.scores import find_misfit, question_encoding, scores
from lestereo_gpu.settings import Settings

FORMAT_VERSION = 1


def write_result(
    products: Products,
    folder: Path,
    extras: str | Iterable[str],
    veto: Callable[[], None] | None = None,
    **origin: Any,
) -> dict[str, Any]:
    """Returns the content of run.json, which is written last. `origin` holds more of its keys.

    The files of another run in the folder are removed, unless they are this one's inputs.
    `veto` may raise at the last moment at which the folder is as it was.
    """
    result = products.result
    camera, both_views = bool(result.camera), result.settings.postprocess
    is_placed = bool(result._warp or not result.rectified)  # earlier releases stored no warp
    possible = {"kitti": fits_kitti(result.disparity), "depth-map": is_placed}
    extras = resolve_extras(extras, camera=camera, both_views=both_views, possible=possible)
    refuse_to_overwrite(folder, file_names(extras, result.rectified), result._sources)
    record = _describe(result, products.settings) | origin
    journal = Journal()
    journal.notes, journal.warnings = list(result.notes), list(result.warnings)
    if products.truth:
        record["scores"], doubts = _score(result.disparity, products.truth)
        products.truth = products.truth if record["scores"] else None
        journal.tell(*doubts)
    earlier, is_same_result = _earlier_files(folder, record)
    record["files"] = hashes = dict(earlier) if is_same_result else {}
    refusal = None

    def contents() -> Iterator[tuple[str, bytes]]:
        nonlocal refusal
        try:
            for name, data in encode_files(products, extras, record["inputs"], journal):
                hashes[name] = hashlib.sha256(data).hexdigest()
                yield name, data
        except InputError as error:  # the long work is not lost over one format
            refusal, record["fingerprint"] = error, None
        record["warnings"] = [{"code": w.code, "message": w.message} for w in journal.warnings]
        record["device"], record["notes"] = result._traffic(), journal.notes
        yield "run.json", _encode_record(record)
        if veto is not None:
            veto()

    atomic.write_files(folder, contents())
    stale = earlier.keys() - hashes.keys()
    atomic.remove_files(folder, stale - set(_inputs_among(folder, stale, result._sources)))
    if refusal:
        raise InputError(f"{refusal}; the other files are in {folder}")
    return record


def rescore(folder: Path, record: dict[str, Any], truth: Truth | None) -> dict[str, Any] | None:
    """The record of a whole result, scored against the truth as it is now; run.json follows it.
    None if the pair must be matched anew, since it was rectified from its matches."""
    if truth is None:
        return record
    if record.get("rectified_from") == "matches":
        return None
    figures, doubts = _score(read_disparity(folder / "disparity.pfm"), truth)
    if figures == record["scores"]:
        return record
    warnings = [one for one in record["warnings"] if one["code"] != "truth-doubtful"]
    record = record | {"scores": figures, "warnings": warnings + [vars(one) for one in doubts]}
    atomic.write_file(folder / "run.json", _encode_record(record))
    return record


def _score(
    disparity: np.ndarray, truth: Truth
) -> tuple[dict[str, float] | None, list[StereoWarning]]:
    """A stray truth must not cost the result, so it only gets a warning."""
    if misfit := find_misfit(disparity, truth):
        return None, [misfit]
    return scores(disparity, truth), [*filter(None, [question_encoding(disparity, truth)])]


def _encode_record(record: dict[str, Any]) -> bytes:
    return (json.dumps(record, indent=2, allow_nan=False) + "\n").encode()


def read_whole_record(folder: Path) -> dict[str, Any] | None:
    """The folder's run.json, if every file that it lists is as it was written."""
    try:
        record: dict[str, Any] = json.loads((folder / "run.json").read_bytes())
        whole = record["format_version"] == FORMAT_VERSION and "disparity.pfm" in record["files"]
        if whole and all(file_hash(folder / name) == h for name, h in record["files"].items()):
            return record
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        pass
    return None


def _describe(result: Findings, settings: Settings) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "settings": dataclasses.asdict(settings),
        "backend": result.backend,
        "cuts": result.cuts,
        "device": result.device,
        "size": result.disparity.shape[::-1],
        "disparity_range": result.disparity_range,
        "camera": result.camera and dataclasses.asdict(result.camera),
        **_describe_rectifiers(result),
        "energy": result.energy,
        "trace": result.trace,
        "seconds": result.seconds,
        "warnings": [],
        "notes": [],
        "inputs": {},
        "fingerprint": None,
        "scores": None,
        "present": None if result._mask is None else _encode_mask(result._mask),
    }


def _describe_rectifiers(result: Findings) -> dict[str, Any]:
    """The lenses are for `unrectify`."""
    warp = result._warp
    views = warp and warp.rectifiers._asdict()
    lenses = views and {side: one.lens._asdict() for side, one in views.items()}
    both: dict[str, Any] = {"rectification": result.rectification, "lenses": lenses}
    both["rectified_from"] = warp and ("calibration" if warp.source else "matches")
    return dict(json.loads(json.dumps(both, default=np.ndarray.tolist)))


def _encode_mask(mask: np.ndarray) -> str:
    """The mask as a PNG of one bit, in base64."""
    options = [cv2.IMWRITE_PNG_BILEVEL, 1, cv2.IMWRITE_PNG_COMPRESSION, 6]
    return base64.b64encode(cv2.imencode(".png", mask.astype(np.uint8), options)[1]).decode()


def _earlier_files(folder: Path, record: Mapping[str, Any]) -> tuple[dict[str, str], bool]:
    """The hashes of the files that an earlier run has left, and whether they are of this same
    result. A file that was changed since, or that run.json does not list, is the user's."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        stored = json.loads(read_text(folder / "run.json"))
        listed = (name for name in file_names() if name in stored["files"])
        found = {name: file_hash(folder / name) for name in listed if (folder / name).is_file()}
        intact = {name: digest for name, digest in found.items() if digest == stored["files"][name]}
        # No two runs take the same times, even with one seed.
        return intact, stored.get("seconds") == record["seconds"]
    return {}, False


def refuse_to_overwrite(folder: Path, names: Iterable[str], inputs: Iterable[Path | str]) -> None:
    for name in _inputs_among(folder, names, inputs):
        raise InputError(f"{folder / name} is an input, and would be overwritten: write elsewhere")


def _inputs_among(folder: Path, names: Iterable[str], inputs: Iterable[Path | str]) -> list[str]:
    """The named files that are inputs, under whatever path or link those were given."""
    given = set(map(_identity, inputs)) - {None}
    return [name for name in names if _identity(folder / name) in given]


def file_hash(path: Path) -> str:
    with open_file(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _identity(path: Path | str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino
