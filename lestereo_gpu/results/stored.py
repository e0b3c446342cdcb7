"""A result from its folder, whichever release wrote it."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.limits import MAX_LIST_BYTES
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.arrays import map_npy
from lestereo_gpu.io.disparity import read_disparity
from lestereo_gpu.io.files import PathLike, read_text
from lestereo_gpu.io.images import read_image, read_raster
from lestereo_gpu.io.ply import read_ply
from lestereo_gpu.io.scenes import read_mask
from lestereo_gpu.results.cloud import within_limits
from lestereo_gpu.results.contents import text_mask
from lestereo_gpu.results.findings import Unsaved, known
from lestereo_gpu.results.folder import FORMAT_VERSION
from lestereo_gpu.results.outputs import EXTRAS
from lestereo_gpu.results.result import Result
from lestereo_gpu.results.reuse import file_hash
from lestereo_gpu.settings import Settings

_ORIGIN = ("version", "inputs", "scores", "fingerprint", "preset")


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredResult(Result):
    """Normals and a cloud that were saved stand in where what they were made from was not."""

    _normals: np.ndarray | Unsaved = field(repr=False)
    _points: np.ndarray | Unsaved = field(repr=False)
    _record: dict[str, Any] = field(repr=False)

    def normals(self, camera: Any = None) -> np.ndarray:
        is_own = camera is None or self._camera(camera) == self.camera
        if is_own and not self._has("planes") and self._has("_normals"):
            return np.array(self._normals)
        return super().normals(camera)

    def _cloud(self, camera: Any, settings: Settings, journal: Journal) -> np.ndarray:
        if self._has("valid", "left", "planes") or self._camera(camera) != self.camera:
            return super()._cloud(camera, settings, journal)
        points: np.ndarray = known(self._points)
        return np.array(points[within_limits(points["z"], settings)])

    def _origin(self) -> dict[str, Any]:
        return {key: self._record[key] for key in _ORIGIN if key in self._record}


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
    def part(name: str, read: Callable[[Path], Any], what: str) -> Any:
        """A file that the record does not list may be another run's."""
        path, extra = folder / name, next((k for k, v in EXTRAS.items() if name in v.files), None)
        if name not in record["files"]:
            advice = f"save with --save {extra}" if extra else "only a rectified pair's are"
            return Unsaved(f"{what} ({name}) was not saved in {folder}: {advice}")
        if not path.is_file() or not path.stat().st_size:
            return Unsaved(f"{what} ({name}) is missing from {folder}, though it was saved")
        if file_hash(path) != record["files"][name]:
            return Unsaved(f"{what} ({name}) in {folder} has changed since it was saved")
        return read(path)

    def array(path: Path) -> np.ndarray:
        return np.array(map_npy(path))

    settings = Settings(**record["settings"])
    place = part("disparity.tif", lambda path: read_raster(path).georeference, "the TIFF")
    inputs = (record.get("inputs") or {}).values()
    result = StoredResult(
        disparity=known(part("disparity.pfm", read_disparity, "the disparity map")),
        planes=part("planes.npy", array, "the array of planes"),
        valid=part("valid.png", read_mask, "the mask of valid pixels"),
        left=part("rectified_left.png", read_image, "the left image"),
        right=part("rectified_right.png", read_image, "the right image"),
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
        _present=text_mask(record["present"]) if record.get("present") else None,
        _georeference=() if isinstance(place, Unsaved) else place,
        _sources=tuple(map(os.path.abspath, inputs)),
        _normals=part("normals.npy", array, "the array of normals"),
        _points=part("cloud.ply", read_ply, "the cloud"),
        _record=record,
    )
    right = part("disparity_right.pfm", read_disparity, "the right view's map")
    vars(result).update(  # in the place of what a match computes on first use
        _confidence=part("confidence.pfm", read_disparity, "the confidence"),
        _right_disparity=right if settings.postprocess else None,
    )
    return result
