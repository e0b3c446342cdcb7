"""What matching a pair finds, and what follows from that."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from lestereo_gpu.backends.cpu.stages import CpuStages
from lestereo_gpu.backends.cuda.device import to_gpu
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.errors import DeviceMemoryError, InputError, StereoWarning
from lestereo_gpu.io import ply
from lestereo_gpu.io.truth import Truth
from lestereo_gpu.model.maps import Evidence, RawMaps
from lestereo_gpu.model.planes import pooled
from lestereo_gpu.model.remote import Remote, fetched
from lestereo_gpu.optimize.backend import Stages
from lestereo_gpu.results.scores import scores
from lestereo_gpu.runtime.arrays import host_array
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import confidence
from lestereo_gpu.stages.frame import Frame

_ARRAYS = ("disparity", "planes", "valid", "confidence", "left", "right")


class _Downloaded:
    """A field that may be given a remote array, and reads as NumPy's."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, findings: object, owner: type) -> Any:
        return self if findings is None else fetched(vars(findings)[self._name])

    def __set__(self, findings: object, array: Any) -> None:
        vars(findings)[self._name] = array


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """Only data, so that it pickles. What is computed on first use is a pure function of it."""

    disparity: np.ndarray = field(
        default=cast(Any, _Downloaded()), repr=False
    )  # float32, H x W: x matches x - d
    planes: np.ndarray = field(
        default=cast(Any, _Downloaded()), repr=False
    )  # float32, H x W x 3: d = a * x + b * y + c
    valid: np.ndarray = field(
        default=cast(Any, _Downloaded()), repr=False
    )  # bool, H x W: matched, not filled
    left: np.ndarray = field(
        default=cast(Any, _Downloaded()), repr=False
    )  # uint8, H x W x 3: the images that were matched
    right: np.ndarray = field(default=cast(Any, _Downloaded()), repr=False)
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
    _frame: Frame = field(repr=False)  # for the next one of a sequence
    _sources: tuple[str, ...] = field(default=(), repr=False)  # files that saving must spare

    @property
    def confidence(self) -> np.ndarray:
        """Float32, H x W: roughly the chance that the disparity is within a pixel."""
        return np.asarray(fetched(self._confidence))

    @cached_property
    def right_disparity(self) -> np.ndarray | None:
        """The right view's map, in which x matches x + d. None without post-processing."""

        def disparity(stages: Stages, raw: RawMaps) -> np.ndarray:
            return stages.postprocess(raw, self.settings).disparity

        return self._raw_right and -fetched(self._derived(disparity, self._raw_right))

    def device_array(self, name: str = "disparity") -> Any:
        """One of the arrays as CuPy's: a copy, which after a match on the GPU never leaves it."""
        if name not in _ARRAYS:
            raise InputError(f"there is no array {name!r}: choose from {', '.join(_ARRAYS)}")
        array = self._confidence if name == "confidence" else vars(self)[name]
        return array.copied() if isinstance(array, Remote) else to_gpu(array)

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

    def __getstate__(self) -> dict[str, Any]:
        """What a device would compute goes along, since the CPU's would differ a little."""
        if isinstance(self._evidence.guessed, Remote):
            _ = self._confidence, self.right_disparity
        return vars(self)

    @cached_property
    def _confidence(self) -> Any:
        return self._derived(confidence, self._evidence)

    def _derived(self, function: Callable[[Stages, Any], Any], data: Any) -> Any:
        """On the device that has the arrays, while there is room on it."""
        if isinstance(kept := self._evidence.guessed, Remote):
            with contextlib.suppress(DeviceMemoryError):
                return kept.derived(function, data)
        return function(CpuStages(), fetched(data))

    def _traffic(self) -> dict[str, int] | None:
        """`device`, with what reading the arrays has added since."""
        if self.device and isinstance(kept := self._evidence.guessed, Remote):
            return {name: count + kept.counts[name] for name, count in self.device.items()}
        return self.device

    def _camera(self, camera: Camera | None) -> Camera:
        if found := camera or self.camera:
            return found
        raise InputError("depth needs a calibration: pass one to match, or a Camera here")
