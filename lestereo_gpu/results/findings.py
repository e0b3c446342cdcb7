"""What matching a pair finds, and what follows from that."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.machine import worker_count
from lestereo_gpu.core.planes import refit_planes
from lestereo_gpu.core.raster import Georeference
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io import ply
from lestereo_gpu.io.calibration import as_calibration
from lestereo_gpu.io.scenes import as_truth
from lestereo_gpu.results.cloud import cloud_pixels
from lestereo_gpu.results.scores import scores
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import Evidence, confidence
from lestereo_gpu.stages.postprocess import postprocess
from lestereo_gpu.stages.rectify import camera_for
from lestereo_gpu.stages.scale import enlarge_values
from lestereo_gpu.stages.sequence import TemporalState

_ARRAYS = ("disparity", "planes", "valid", "confidence", "left", "right")


@dataclass(frozen=True)
class Unsaved:
    """Stands for an array that a stored result lacks."""

    message: str


def known(array: Any) -> Any:
    if isinstance(array, Unsaved):
        raise InputError(array.message)
    return array


class _OwnCopy:
    """A field that is given an `Array`, and reads as a NumPy copy of it, made on first use. So the
    user may edit it, and what is computed later still comes from the match as it was."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, findings: Any, owner: type) -> Any:
        return (
            self if findings is None else findings._own_copy(self._name, vars(findings)[self._name])
        )

    def __set__(self, findings: object, array: Any) -> None:
        vars(findings)[self._name] = array


def _array() -> Any:
    return field(default=_OwnCopy(), repr=False)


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
    _copies: dict[str, np.ndarray] = field(default_factory=dict, init=False, repr=False)
    # These are of the size that was matched. A stored result has none.
    _evidence: Evidence | None = field(default=None, repr=False)
    _raw_planes: tuple[Array, Array] | None = field(default=None, repr=False)  # of both views
    _state: TemporalState | None = field(default=None, repr=False)  # for a sequence's next frame

    @property
    def confidence(self) -> np.ndarray:
        """Float32, H x W: roughly the chance that the disparity is within a pixel."""
        return cast(np.ndarray, self._own_copy("confidence", self._confidence))

    @property
    def right_disparity(self) -> np.ndarray | None:
        """The right view's map, in which x matches x + d. None without post-processing."""
        return self._own_copy("right_disparity", self._right_disparity)

    def device_array(self, name: str = "disparity") -> Any:
        """One of the arrays as CuPy's: a copy, which after a match on the GPU never leaves it."""
        if name not in _ARRAYS:
            raise InputError(f"there is no array {name!r}: choose from {', '.join(_ARRAYS)}")
        array = known(self._confidence if name == "confidence" else vars(self)[name])
        return (array if isinstance(array, Array) else Array(array)).cupy()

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
        return found.normals(refit_planes(self.planes))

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
        if self.cuts == "device":
            _ = self._confidence, self._right_disparity
        return vars(self)

    def _own_copy(self, name: str, given: Any) -> np.ndarray | None:
        if isinstance(given, Array) and name not in self._copies:
            self._copies.setdefault(name, given.numpy().copy())
        return self._copies.get(name, known(given))

    def _as_matched(self) -> Self:
        """The same findings without the user's edits."""
        pristine = copy.copy(self)
        vars(pristine)["_copies"] = {}
        return pristine

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    @cached_property
    def _confidence(self) -> Any:
        def compute(device: Device, evidence: Evidence) -> Array:
            found, shape = confidence(device, evidence), vars(self)["valid"].shape
            mask = vars(self)["_present"]
            return found if found.shape == shape else enlarge_values(device, found, shape, 1, mask)

        return self._derive(compute)

    @cached_property
    def _right_disparity(self) -> Any:
        def compute(device: Device, evidence: Evidence) -> Array:
            assert self._raw_planes is not None
            (left, right), shape = self._raw_planes, vars(self)["valid"].shape
            found = postprocess(device, evidence.pair, right, left, self.settings, 1).disparity
            return enlarge_values(device, found, shape, -shape[1] / found.shape[1])

        return self._raw_planes and self._derive(compute)

    def _derive(self, function: Callable[[Device, Evidence], Array]) -> Array:
        """On the GPU that has the arrays, while there is room on it, and else on the CPU."""
        assert self._evidence is not None
        found = self._evidence.guessed.derive(function, self._evidence)
        return found or function(CpuDevice(worker_count(self.settings)), self._evidence)

    def _traffic(self) -> dict[str, int] | None:
        """`device`, with what reading the arrays has added since."""
        later = getattr(vars(self)["disparity"], "counts", {})
        return self.device and {name: n + later.get(name, 0) for name, n in self.device.items()}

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
