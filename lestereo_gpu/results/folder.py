"""A result as a folder of files, with run.json to describe them."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.version import __version__
from lestereo_gpu.errors import InputError
from lestereo_gpu.io import atomic
from lestereo_gpu.io.disparity import fits_kitti
from lestereo_gpu.results.contents import Order, files, mask_text
from lestereo_gpu.results.findings import Findings
from lestereo_gpu.results.outputs import checked_extras, file_names
from lestereo_gpu.results.reuse import earlier_run, file_hash, inputs_among, refuse_to_overwrite
from lestereo_gpu.results.scores import scores
from lestereo_gpu.settings import Settings

FORMAT_VERSION = 1


def write_result(
    result: Findings,
    folder: Path,
    order: Order,
    veto: Callable[[], None] | None = None,
    **origin: Any,
) -> dict[str, Any]:
    """Returns the content of run.json, which is written last. `origin` holds more of its keys.

    The files of another run in the folder are removed, unless they are this one's inputs.
    `veto` may raise at the last moment at which the folder is as it was.
    """
    camera, both_views = bool(result.camera), result.settings.postprocess
    extras = checked_extras(
        order.extras, camera=camera, both_views=both_views, kitti=fits_kitti(result.disparity)
    )
    refuse_to_overwrite(folder, file_names(extras, result.rectified), result._sources)
    record = _describe(result, order.settings) | origin
    if order.truth:
        record["scores"] = scores(result.disparity, order.truth)
    journal = Journal()
    journal.notes, journal.warnings = list(result.notes), list(result.warnings)
    earlier = earlier_run(folder, record)
    record["files"] = hashes = dict(earlier.files) if earlier.is_same_result else {}
    refusal = None

    def contents() -> Iterator[tuple[str, bytes]]:
        nonlocal refusal
        try:
            for name, data in files(
                result, order._replace(extras=extras), record["inputs"], journal
            ):
                hashes[name] = hashlib.sha256(data).hexdigest()
                yield name, data
        except InputError as error:  # the long work is not lost over one format
            refusal, record["fingerprint"] = error, None
        record["warnings"] = [{"code": w.code, "message": w.message} for w in journal.warnings]
        record["device"], record["notes"] = result._traffic(), journal.notes
        yield "run.json", (json.dumps(record, indent=2, allow_nan=False) + "\n").encode()
        if veto is not None:
            veto()

    atomic.write_files(folder, contents())
    stale = earlier.files.keys() - hashes.keys()
    atomic.remove_files(folder, stale - set(inputs_among(folder, stale, result._sources)))
    if refusal:
        raise InputError(f"{refusal}; the other files are in {folder}")
    return record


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
        "energy": result.energy,
        "trace": result.trace,
        "seconds": result.seconds,
        "warnings": [],
        "notes": [],
        "inputs": {},
        "fingerprint": None,
        "scores": None,
        "present": None if result._present is None else mask_text(result._present),
    }
