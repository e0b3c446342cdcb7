"""What matching a pair finds, and what follows from that."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lestereo_gpu.backends.cpu.postprocess import postprocess
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io import ply
from lestereo_gpu.io.truth import Truth
from lestereo_gpu.model.maps import RawMaps
from lestereo_gpu.model.planes import pooled
from lestereo_gpu.model.raster import host_array
from lestereo_gpu.results.scores import scores
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import confidence
from lestereo_gpu.stages.cues import Evidence


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """Only data, so that it pickles. What is computed on first use is a pure function of it."""

    disparity: np.ndarray = field(repr=False)  # float32, H x W: x matches x - d
    planes: np.ndarray = field(repr=False)  # float32, H x W x 3: d = a * x + b * y + c
    valid: np.ndarray = field(repr=False)  # bool, H x W: matched, not filled
    left: np.ndarray = field(repr=False)  # uint8, H x W x 3: the images that were matched
    right: np.ndarray = field(repr=False)
    rectified: bool  # whether they were rectified here
    camera: Camera | None
    settings: Settings = field(repr=False)
    backend: str
    cuts: str | None = None  # where the CUDA backend proposed and cut
    device: dict[str, int] | None = field(default=None, repr=False)  # its launches, waits and bytes
    disparity_range: tuple[int, int]
    energy: float  # before post-processing
    trace: tuple[dict[str, Any], ...] = field(repr=False)
    seconds: dict[str, float] = field(repr=False)
    warnings: tuple[StereoWarning, ...]
    notes: tuple[str, ...] = field(repr=False)
    _evidence: Evidence = field(repr=False)
    _raw_right: RawMaps | None = field(repr=False)  # few callers want it post-processed
    _sources: tuple[str, ...] = field(default=(), repr=False)  # files that saving must spare

    @cached_property
    def confidence(self) -> np.ndarray:
        """Float32, H x W: roughly the chance that the disparity is within a pixel."""
        return confidence(self._evidence)

    @cached_property
    def right_disparity(self) -> np.ndarray | None:
        """The right view's map, in which x matches x + d. None without post-processing."""
        return -postprocess(self._raw_right, self.settings).disparity if self._raw_right else None

    def depth(self, camera: Camera | None = None) -> np.ndarray:
        """Metres along the optical axis; inf at or beyond infinity."""
        return self._camera(camera).depth(self.disparity)

    def normals(self, camera: Camera | None = None) -> np.ndarray:
        """H x W x 3 unit vectors. With no camera, the focal length is taken to be the width."""
        camera = camera or self.camera or Camera(self.disparity.shape[1], 1)
        return camera.normals(pooled(self.planes))

    def cloud(self, camera: Camera | None = None) -> np.ndarray:
        """The valid pixels, as records of x, y, z, nx, ny, nz, red, green and blue."""
        points = self._camera(camera).points(self.disparity)
        keep = self.valid & np.isfinite(points).all(axis=-1)
        return ply.vertices(points[keep], self.normals(camera)[keep], self.left[keep])

    def score(self, truth: np.ndarray, mask: np.ndarray | None = None) -> dict[str, float]:
        """Error figures against true disparities, which are inf or NaN where unknown."""
        masks = {} if mask is None else {"all": host_array(mask).astype(bool)}
        return scores(self.disparity, Truth(host_array(truth), masks))

    def _camera(self, camera: Camera | None) -> Camera:
        if found := camera or self.camera:
            return found
        raise InputError("depth needs a calibration: pass one to match, or a Camera here")
