"""A result as a folder of files, with run.json to describe them."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lestereo_gpu.errors import InputError
from lestereo_gpu.io import arrays, atomic, images, ply
from lestereo_gpu.io.disparity import kitti_bytes, pfm_bytes
from lestereo_gpu.io.truth import Truth
from lestereo_gpu.results import pictures
from lestereo_gpu.results.findings import Findings
from lestereo_gpu.results.outputs import file_names
from lestereo_gpu.results.report import report_bytes
from lestereo_gpu.results.reuse import earlier_run, file_hash, inputs_among, refuse_to_overwrite
from lestereo_gpu.results.scores import scores
from lestereo_gpu.runtime.version import __version__

FORMAT_VERSION = 1


def write_result(
    result: Findings,
    folder: Path,
    extras: Sequence[str],
    truth: Truth | None,
    veto: Callable[[], None] | None = None,
    **origin: Any,
) -> dict[str, Any]:
    """Returns the content of run.json, which is written last. `origin` holds more of its keys.

    The files of another run in the folder are removed, unless they are this one's inputs.
    `veto` may raise at the last moment at which the folder is as it was.
    """
    refuse_to_overwrite(folder, file_names(extras, result.rectified), result._sources)
    record: dict[str, Any] = {**_describe(result), "inputs": {}, "fingerprint": None, **origin}
    record["scores"] = truth and scores(result.disparity, truth)
    earlier = earlier_run(folder, record)
    record["files"] = hashes = dict(earlier.files) if earlier.is_same_result else {}
    refusal = None

    def contents() -> Iterator[tuple[str, bytes]]:
        nonlocal refusal
        try:
            for name, data in _files(result, extras, truth, record["inputs"]):
                hashes[name] = hashlib.sha256(data).hexdigest()
                yield name, data
        except InputError as error:  # the long work is not lost over one format
            refusal, record["fingerprint"] = error, None
        record["device"] = result._traffic()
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


def _describe(result: Findings) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "settings": dataclasses.asdict(result.settings),
        "backend": result.backend,
        "cuts": result.cuts,
        "device": result.device,
        "size": result.disparity.shape[::-1],
        "disparity_range": result.disparity_range,
        "camera": result.camera and dataclasses.asdict(result.camera),
        "energy": result.energy,
        "trace": result.trace,
        "seconds": result.seconds,
        "warnings": [{"code": w.code, "message": w.message} for w in result.warnings],
        "notes": result.notes,
    }


def _files(
    result: Findings, extras: Sequence[str], truth: Truth | None, inputs: Mapping[str, str]
) -> Iterator[tuple[str, bytes]]:
    yield "disparity.pfm", pfm_bytes(result.disparity)
    yield "preview.png", images.png_bytes(pictures.disparity_picture(result.disparity))
    if result.rectified:
        yield "rectified_left.png", images.png_bytes(result.left)
        yield "rectified_right.png", images.png_bytes(result.right)
        yield "rectified_calib.txt", _middlebury_calibration(result)
    if "right" in extras and result.right_disparity is not None:
        yield "disparity_right.pfm", pfm_bytes(result.right_disparity)
    if "planes" in extras:
        yield "planes.npy", arrays.npy_bytes(result.planes)
    if "normals" in extras:
        normals = result.normals()
        yield "normals.npy", arrays.npy_bytes(normals)
        yield "normals.png", images.png_bytes(pictures.normals_picture(normals))
    if "confidence" in extras:
        yield "confidence.pfm", pfm_bytes(result.confidence)
        yield "valid.png", images.png_bytes(result.valid.astype("u1") * 255)
    if "depth" in extras:
        yield "depth.pfm", pfm_bytes(result.depth())
    if "cloud" in extras:
        yield "cloud.ply", ply.ply_bytes(result.cloud())
    if "report" in extras:
        yield "report.html", report_bytes(result, truth, inputs)
    if "kitti" in extras:  # last, because it may refuse
        yield "disparity_kitti.png", kitti_bytes(result.disparity)


def _middlebury_calibration(result: Findings) -> bytes:
    camera, (height, width) = result.camera, result.disparity.shape
    assert camera is not None and camera.cx is not None
    lines = [
        f"cam{view}=[{camera.focal} 0 {cx}; 0 {camera.focal_y} {camera.cy}; 0 0 1]"
        for view, cx in enumerate((camera.cx, camera.cx + camera.doffs))
    ]
    lines += [f"doffs={camera.doffs}", f"baseline={camera.baseline * 1000}"]
    return "\n".join([*lines, f"width={width}", f"height={height}", ""]).encode()
