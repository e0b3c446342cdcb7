"""A rig that was calibrated here: its figures, its file, and a picture of the boards' coverage."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Calibration
from lestereo_gpu.cameras.lens import Size
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io import atomic
from lestereo_gpu.io.files import PathLike
from lestereo_gpu.io.images import png_bytes

FILE_SUFFIXES = (".yml", ".yaml", ".xml", ".json")
_PICTURE_HEIGHT = 480


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibratedRig(Calibration):
    """What `calibrate` returns, to pass to `match` or to save."""

    lens: str  # the model
    error: float  # of reprojection, in pixels, as a root mean square
    row_error: float  # the same for the rows, after rectifying
    baseline: float  # metres
    coverage: float  # the fraction of the less covered view that boards were seen in
    used: tuple[str, ...]  # the names of the pairs
    dropped: dict[str, str]  # and the others, with the reason
    held_out: dict[str, float]  # each model's error on pairs that it was not fitted to
    warnings: tuple[StereoWarning, ...]
    _picture: np.ndarray = dataclasses.field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write the rig in OpenCV's format, and its coverage beside it as NAME-coverage.png."""
        path, raw = Path(path), self.raw
        assert raw is not None and raw.pose is not None and raw.size is not None
        check_name(path)
        storage = cv2.FileStorage(
            path.suffix.lower(), cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY
        )
        entries: dict[str, Any] = {"image_width": raw.size[0], "image_height": raw.size[1]}
        for number, size in enumerate((raw.size, raw.right_size) if raw.right_size else (), 1):
            entries[f"size{number}"] = np.array([size], np.int32)
        lenses = {f"M{v + 1}": raw.matrices[v] for v in VIEWS}
        lenses |= {f"D{v + 1}": raw.distortions[v][None] for v in VIEWS}
        model = {"pinhole": "plumb_bob", "rational": "rational_polynomial"}.get(
            self.lens, "fisheye"
        )
        rest = {"R": raw.pose[0], "T": raw.pose[1][:, None], "unit": "m", "rms": self.error}
        for name, value in (entries | {"distortion_model": model} | lenses | rest).items():
            storage.write(name, value)
        text, picture = storage.releaseAndGetString().encode(), png_bytes(self._picture)
        atomic.write_files(path.parent, [(coverage_path(path).name, picture), (path.name, text)])


def check_name(path: Path) -> None:
    if path.suffix.lower() not in FILE_SUFFIXES:
        raise InputError(
            f"{path} cannot hold a calibration: end its name in {', '.join(FILE_SUFFIXES)}"
        )


def coverage_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}-coverage.png")


def draw_coverage(corners: list[Pair[np.ndarray]], sizes: Pair[Size]) -> tuple[np.ndarray, float]:
    """Both views side by side, the greener the more boards lay there; and the fraction of the less
    covered view that any did."""

    def draw(view: int) -> tuple[np.ndarray, float]:
        scale = _PICTURE_HEIGHT / sizes[view][1]
        counts = np.zeros((_PICTURE_HEIGHT, max(round(scale * sizes[view][0]), 1)), np.int32)
        boards = [np.int32(np.rint(scale * pair[view])) for pair in corners]
        for board in boards:
            counts += cv2.fillConvexPoly(np.zeros_like(counts), cv2.convexHull(board), 1)
        shades = np.array(
            [[245, 205, 200], [200, 230, 195], [150, 205, 150], [100, 180, 115]], np.uint8
        )
        picture = shades[counts.clip(0, 3)]
        for point in np.vstack(boards).tolist():
            cv2.circle(picture, point, 1, (30, 60, 40), -1)
        return np.pad(picture, ((4, 4), (4, 4), (0, 0))), float((counts > 0).mean())

    left, right = VIEWS.map(draw)
    return np.hstack([left[0], right[0]]), min(left[1], right[1])
