"""What matching a pair gives."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lestereo_gpu.backends.cpu.postprocess import Finished
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io import ply
from lestereo_gpu.io.atomic import write_file
from lestereo_gpu.io.disparity import kitti_bytes
from lestereo_gpu.io.files import PathLike
from lestereo_gpu.model.images import host_array
from lestereo_gpu.model.planes import pooled
from lestereo_gpu.results.folder import write_result
from lestereo_gpu.results.outputs import checked_extras
from lestereo_gpu.results.scores import Truth, scores
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import confidence
from lestereo_gpu.stages.cues import Evidence


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Arrays are of the left view, and of the rectified one if the pair was raw."""

    disparity: np.ndarray = field(repr=False)  # float32, H x W: x matches x - d
    planes: np.ndarray = field(repr=False)  # float32, H x W x 3: d = a * x + b * y + c
    valid: np.ndarray = field(repr=False)  # bool, H x W: matched, not filled
    left: np.ndarray = field(repr=False)  # uint8, H x W x 3: the images that were matched
    right: np.ndarray = field(repr=False)
    rectified: bool  # whether they were rectified here
    camera: Camera | None
    settings: Settings = field(repr=False)
    backend: str
    disparity_range: tuple[int, int]
    energy: float  # before post-processing
    trace: tuple[dict[str, Any], ...] = field(repr=False)
    seconds: dict[str, float] = field(repr=False)
    warnings: tuple[StereoWarning, ...]
    notes: tuple[str, ...] = field(repr=False)
    _evidence: Evidence = field(repr=False)
    _inside: np.ndarray | None = field(repr=False)  # where a rectified image has real pixels
    _finish_right: Callable[[], Finished] | None = field(repr=False)

    @cached_property
    def confidence(self) -> np.ndarray:
        """Float32, H x W: roughly the chance that the disparity is within a pixel."""
        return confidence(self._evidence, self._inside)

    @cached_property
    def right_disparity(self) -> np.ndarray | None:
        """The right view's map, in which x matches x + d. None without post-processing."""
        return -self._finish_right().disparity if self._finish_right else None

    def depth(self, camera: Camera | None = None) -> np.ndarray:
        """Metres along the optical axis; inf at or beyond infinity."""
        return self._camera(camera).depth(self.disparity)

    def normals(self, camera: Camera | None = None) -> np.ndarray:
        """H x W x 3 unit vectors. With no camera, the focal length is taken to be the width."""
        return (camera or self.camera or Camera(self.disparity.shape[1], 1)).normals(
            pooled(self.planes)
        )

    def cloud(self, camera: Camera | None = None) -> np.ndarray:
        """The valid pixels, as records of x, y, z, nx, ny, nz, red, green and blue."""
        points = self._camera(camera).points(self.disparity)
        keep = self.valid & np.isfinite(points).all(axis=-1)
        return ply.vertices(points[keep], self.normals(camera)[keep], self.left[keep])

    def score(self, truth: np.ndarray, mask: np.ndarray | None = None) -> dict[str, float]:
        """Error figures against true disparities, which are inf or NaN where unknown."""
        masks = {} if mask is None else {"all": host_array(mask).astype(bool)}
        return scores(self.disparity, Truth(host_array(truth), masks))

    def save(
        self, folder: PathLike, extras: str | Iterable[str] = (), *, truth: np.ndarray | None = None
    ) -> None:
        """Write the files that the command line would, with `extras` as for `--save`."""
        both_views = self._finish_right is not None
        extras = checked_extras(extras, camera=self.camera is not None, both_views=both_views)
        write_result(
            self, Path(folder), extras, None if truth is None else Truth(host_array(truth))
        )

    def save_cloud(self, path: PathLike, camera: Camera | None = None) -> None:
        write_file(Path(path), ply.ply_bytes(self.cloud(camera)))

    def save_kitti(self, path: PathLike) -> None:
        write_file(Path(path), kitti_bytes(self.disparity))

    def save_report(self, path: PathLike, *, truth: np.ndarray | None = None) -> None:
        from lestereo_gpu.results.report import report_bytes

        write_file(
            Path(path), report_bytes(self, None if truth is None else Truth(host_array(truth)), {})
        )

    def _camera(self, camera: Camera | None) -> Camera:
        if found := camera or self.camera:
            return found
        raise InputError("depth needs a calibration: pass one to match, or a Camera here")
