"""A result from its folder, whichever release wrote it."""

import base64
import hashlib
import io
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.lens import Lens
from lestereo_gpu.cameras.rectification import Rectifier, Warp
from lestereo_gpu.core.limits import MAX_LIST_BYTES
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.disparity import read_pfm
from lestereo_gpu.io.files import PathLike, open_file, read_text
from lestereo_gpu.io.ply import decode_ply
from lestereo_gpu.io.tiff import read_georeference
from lestereo_gpu.results.findings import Deferred, Unsaved, resolve
from lestereo_gpu.results.folder import FORMAT_VERSION
from lestereo_gpu.results.outputs import EXTRAS
from lestereo_gpu.results.result import Result
from lestereo_gpu.settings import Settings

_ORIGIN = ("version", "inputs", "scores", "fingerprint", "preset")


def load(folder: PathLike) -> Result:
    """Open what `run`, `batch` or `Result.save` wrote. Asking for what was not saved raises."""
    folder = Path(folder).parent if Path(folder).name == "run.json" else Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} {'is not a folder' if folder.exists() else 'does not exist'}")
    if not (path := folder / "run.json").exists():
        is_batch = (folder / "summary.json").exists()
        advice = "it is a batch, so name one pair's folder" if is_batch else "it is not a result"
        raise InputError(f"{folder} has no run.json: {advice}")
    try:
        record = json.loads(read_text(path, MAX_LIST_BYTES))
        if (version := record["format_version"]) != FORMAT_VERSION:
            raise InputError(f"{path} is of format {version!r}: open it with a newer lestereo-gpu")
        return _result(folder, record)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error})") from error


def _result(folder: Path, record: dict[str, Any]) -> Result:
    def part(name: str, decode: Callable[[bytes], Any], what: str) -> Any:
        """The file is read now, since the folder may change, and decoded on first use. One that
        the record does not list may be another run's."""
        path, extra = folder / name, next((k for k, v in EXTRAS.items() if name in v.files), None)
        if name not in record["files"]:
            advice = f"save with --save {extra}" if extra else "only a rectified pair's are"
            return Unsaved(f"{what} ({name}) was not saved in {folder}: {advice}")
        if not path.is_file() or not path.stat().st_size:
            return Unsaved(f"{what} ({name}) is missing from {folder}, though it was saved")
        with open_file(path) as file:
            data = file.read()
        if hashlib.sha256(data).hexdigest() != record["files"][name]:
            return Unsaved(f"{what} ({name}) in {folder} has changed since it was saved")
        return Deferred(decode, data)

    settings, inputs = Settings(**record["settings"]), (record.get("inputs") or {}).values()
    place = part("disparity.tif", read_georeference, "the TIFF")
    right = part("disparity_right.pfm", _decode_pfm, "the right view's map")
    return Result(
        disparity=resolve(part("disparity.pfm", _decode_pfm, "the disparity map")),
        planes=part("planes.npy", _decode_npy, "the array of planes"),
        valid=part("valid.png", _decode_mask, "the mask of valid pixels"),
        left=part("rectified_left.png", _decode_picture, "the left image"),
        right=part("rectified_right.png", _decode_picture, "the right image"),
        rectified="rectified_left.png" in record["files"],
        camera=record["camera"] and Camera(**record["camera"]),
        settings=settings,
        backend=record["backend"],
        cuts=record.get("cuts"),
        device=record.get("device"),
        disparity_range=tuple(record["disparity_range"]),
        energy=record["energy"],
        trace=tuple(record["trace"]),
        seconds=record["seconds"],
        warnings=tuple(StereoWarning(**warning) for warning in record["warnings"]),
        notes=tuple(record["notes"]),
        _confidence=part("confidence.pfm", _decode_pfm, "the confidence"),
        _right_disparity=right if settings.postprocess else None,
        _mask=_decode_mask(base64.b64decode(record["present"])) if record.get("present") else None,
        _georeference=() if isinstance(place, Unsaved) else place,
        _warp=_warp(record) if record.get("rectification") else None,
        _sources=tuple(map(os.path.abspath, inputs)),
        _saved_normals=part("normals.npy", _decode_npy, "the array of normals"),
        _saved_cloud=part("cloud.ply", decode_ply, "the cloud"),
        _origin={key: record[key] for key in _ORIGIN if key in record},
    )


def _warp(record: dict[str, Any]) -> Warp:
    def rectifier(side: str) -> Rectifier:
        view, lens = record["rectification"][side], record["lenses"][side]
        arrays = {name: np.array(lens[name], float) for name in ("matrix", "distortion")}
        own = Lens(**lens | arrays | {"size": tuple(lens["size"])})
        rotation, projection = (np.array(view[name], float) for name in ("rotation", "projection"))
        return Rectifier(own, rotation, projection, tuple(record["size"]))

    source = "" if record["rectified_from"] == "matches" else "its calibration"
    return Warp(source, Pair("left", "right").map(rectifier))


def _decode_pfm(data: bytes) -> np.ndarray:
    return read_pfm(io.BytesIO(data), "a stored map").astype(np.float32, "C")


def _decode_npy(data: bytes) -> np.ndarray:
    return np.asarray(np.load(io.BytesIO(data)))


def _decode_picture(data: bytes) -> np.ndarray:
    return np.asarray(cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)[..., ::-1])


def _decode_mask(data: bytes) -> np.ndarray:
    return _decode_picture(data)[..., 0] > 0
