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
from lestereo_gpu.io.calibration import as_calibration
from lestereo_gpu.io.scenes import as_truth
from lestereo_gpu.model.maps import Evidence, RawMaps, enlarged
from lestereo_gpu.model.planes import pooled
from lestereo_gpu.model.raster import Georeference
from lestereo_gpu.model.remote import Remote, fetched
from lestereo_gpu.optimize.backend import Stages
from lestereo_gpu.results.cloud import cloud_pixels
from lestereo_gpu.results.scores import scores
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import confidence
from lestereo_gpu.stages.frame import Frame
from lestereo_gpu.stages.rectify import camera_for

_ARRAYS = ("disparity", "planes", "valid", "confidence", "left", "right")


@dataclass(frozen=True)
class Unsaved:
    """Stands for an array that a stored result lacks."""

    message: str


def known(array: Any) -> Any:
    if isinstance(array, Unsaved):
        raise InputError(array.message)
    return array


class _Downloaded:
    """A field that may be given a remote array, and reads as NumPy's."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, findings: object, owner: type) -> Any:
        return self if findings is None else fetched(known(vars(findings)[self._name]))

    def __set__(self, findings: object, array: Any) -> None:
        vars(findings)[self._name] = array


def _array() -> Any:
    return field(default=_Downloaded(), repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """Only data, so that it pickles. What is computed on first use is a pure function of it."""

    disparity: np.ndarray = _array()  # float32, H x W: x matches x - d
    planes: np.ndarray = _array()  # float32, H x W x 3: d = a * x + b * y + c
    valid: np.ndarray = _array()  # bool, H x W: matched, not filled
    left: np.ndarray = _array()  # uint8, H x W x 3: the images that were matched
    right: np.ndarray = _array()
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
    _present: np.ndarray | None = _array()  # the left view's pixels that were photographed
    _georeference: Georeference = field(default=(), repr=False)
    _sources: tuple[str, ...] = field(default=(), repr=False)  # files that saving must spare
    # These are of the size that was matched. A stored result has none.
    _evidence: Evidence | None = field(default=None, repr=False)
    _raw_right: RawMaps | None = field(default=None, repr=False)  # few want it post-processed
    _frame: Frame | None = field(default=None, repr=False)  # for the next one of a sequence

    @property
    def confidence(self) -> np.ndarray:
        """Float32, H x W: roughly the chance that the disparity is within a pixel."""
        return np.asarray(fetched(known(self._confidence)))

    @property
    def right_disparity(self) -> np.ndarray | None:
        """The right view's map, in which x matches x + d. None without post-processing."""
        return cast(np.ndarray | None, known(self._right_disparity))

    def device_array(self, name: str = "disparity") -> Any:
        """One of the arrays as CuPy's: a copy, which after a match on the GPU never leaves it."""
        if name not in _ARRAYS:
            raise InputError(f"there is no array {name!r}: choose from {', '.join(_ARRAYS)}")
        array = known(self._confidence if name == "confidence" else vars(self)[name])
        return array.copied() if isinstance(array, Remote) else to_gpu(array)

    def depth(self, camera: Any = None) -> np.ndarray:
        """Metres along the optical axis: inf from infinity on, NaN where there was no photo."""
        depth = self._camera(camera).depth(self.disparity)
        return np.where(self._photographed(), depth, np.float32(np.nan))

    def points(self, camera: Any = None) -> np.ndarray:
        """H x W x 3 metres, with inf and NaN as in `depth`."""
        points = self._camera(camera).points(self.disparity)
        return np.where(self._photographed()[..., None], points, np.float32(np.nan))

    def normals(self, camera: Any = None) -> np.ndarray:
        """H x W x 3 unit vectors. With no camera, the focal length is taken to be the width."""
        is_known = camera is not None or self.camera
        found = self._camera(camera) if is_known else Camera(self.disparity.shape[1], 1)
        return found.normals(pooled(self.planes))

    def cloud(
        self,
        camera: Any = None,
        *,
        keep_all_points: bool = True,
        min_depth: float | None = None,
        max_depth: float | None = None,
    ) -> np.ndarray:
        """The valid pixels, as records of x, y, z, nx, ny, nz, red, green and blue."""
        wanted = self._wanting(
            keep_all_points=keep_all_points, min_depth=min_depth, max_depth=max_depth
        )
        return self._cloud(camera, wanted, Journal())

    def score(self, truth: Any, mask: Any = None) -> dict[str, float]:
        """Error figures against true disparities, which are inf or NaN where unknown."""
        return scores(self.disparity, as_truth(truth, mask))

    def __getstate__(self) -> dict[str, Any]:
        """What a device would compute goes along, since the CPU's would differ a little."""
        if self._kept():
            _ = self._confidence, self._right_disparity
        return vars(self)

    @cached_property
    def _confidence(self) -> Any:
        found, shape = self._derived(confidence, self._evidence), vars(self)["valid"].shape
        if found.shape == shape:
            return found
        return enlarged(fetched(found), shape) * self._photographed()

    @cached_property
    def _right_disparity(self) -> Any:
        def disparity(stages: Stages, raw: RawMaps) -> np.ndarray:
            return stages.postprocess(raw, self.settings).disparity

        if self._raw_right is None:
            return None
        found, shape = fetched(self._derived(disparity, self._raw_right)), vars(self)["valid"].shape
        return enlarged(found, shape) * np.float32(-shape[1] / found.shape[1])

    def _kept(self) -> Remote | None:
        """One of the arrays that a device has."""
        array = self._evidence and self._evidence.guessed
        return array if isinstance(array, Remote) else None

    def _derived(self, function: Callable[[Stages, Any], Any], data: Any) -> Any:
        """On the device that has the arrays, while there is room on it."""
        if kept := self._kept():
            with contextlib.suppress(DeviceMemoryError):
                return kept.derived(function, data)
        return function(CpuStages(), fetched(data))

    def _traffic(self) -> dict[str, int] | None:
        """`device`, with what reading the arrays has added since."""
        if self.device and (kept := self._kept()):
            return {name: count + kept.counts[name] for name, count in self.device.items()}
        return self.device

    def _has(self, *names: str) -> bool:
        return not any(isinstance(vars(self).get(name), Unsaved) for name in names)

    def _photographed(self) -> np.ndarray:
        """A mask that broadcasts over the image."""
        return np.array(True) if self._present is None else self._present

    def _wanting(self, **changes: Any) -> Settings:
        return self.settings.replace(**{k: v for k, v in changes.items() if v is not None})

    def _cloud(self, camera: Any, settings: Settings, journal: Journal) -> np.ndarray:
        found = self._camera(camera)
        keep = cloud_pixels(self.disparity, self.valid, found, settings, journal)
        colours, points = self.left[keep], found.points(self.disparity)[keep]
        return ply.vertices(points, self.normals(found)[keep], colours)

    def _camera(self, given: Any) -> Camera:
        if (calibration := as_calibration(given)) is None:
            if self.camera is None:
                raise InputError("depth needs a calibration: pass one to match, or a Camera here")
            return self.camera
        if self.rectified and self.camera and not isinstance(calibration, Camera):
            if calibration.files and set(calibration.files) <= set(self._sources):
                return self.camera
            raise InputError("the pair was rectified here and has its own camera: pass none")
        camera, notes = camera_for(calibration, (self.disparity.shape[1], len(self.disparity)))
        Journal().tell(*notes)
        return camera
