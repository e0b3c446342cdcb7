"""What matching a pair finds, and what follows from that."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np

from lestereo_gpu.cameras.calibration import Baseline
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.rectification import Warp
from lestereo_gpu.core.interop import host_array
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.planes import refit_planes
from lestereo_gpu.core.raster import Georeference
from lestereo_gpu.device.array import Array
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.calibration import as_calibration
from lestereo_gpu.io.scenes import as_truth
from lestereo_gpu.results.scores import question_encoding, scores
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import Evidence
from lestereo_gpu.stages.geometry import camera_for
from lestereo_gpu.stages.sequence import TemporalState

_ARRAYS = ("disparity", "planes", "valid", "confidence", "left", "right")


@dataclass(frozen=True)
class Unsaved:
    """Stands for an array that a stored result lacks."""

    message: str


class Deferred:
    """A value that is computed from a match, or decoded from a stored file, on first use."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._work: Callable[[], Any] | None = functools.partial(function, *arguments)

    def get(self) -> Any:
        if (work := self._work) is not None:
            self._value, self._work = work(), None
        return self._value


def resolve(value: Any) -> Any:
    if isinstance(value, Unsaved):
        raise InputError(value.message)
    return value.get() if isinstance(value, Deferred) else value


class _OwnCopy:
    """A field that is given an `Array`, and reads as a NumPy copy of it, made on first use. So the
    user may edit it, and what is computed later still comes from the match as it was."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, findings: Any, owner: type) -> Any:
        if findings is None:
            return self
        given = resolve(vars(findings)[self._name])
        if isinstance(given, Array) and self._name not in findings._copies:
            findings._copies.setdefault(self._name, given.numpy().copy())
        return findings._copies.get(self._name, given)

    def __set__(self, findings: object, array: Any) -> None:
        vars(findings)[self._name] = array


def _array() -> Any:
    return field(default=_OwnCopy(), repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """A result's data. It holds no pool or device, so it pickles and outlives its Matcher."""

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
    _confidence: np.ndarray = _array()
    _right_disparity: np.ndarray | None = _array()
    _mask: np.ndarray | None = _array()  # bool, H x W: the left pixels that were photographed
    _georeference: Georeference | Deferred = field(default=(), repr=False)
    _warp: Warp | None = field(default=None, repr=False)
    _sources: tuple[str, ...] = field(default=(), repr=False)  # files that saving must spare
    _copies: dict[str, np.ndarray] = field(default_factory=dict, init=False, repr=False)
    # Only a fresh result has these. They are of the size that was matched.
    _evidence: Evidence | None = field(default=None, repr=False)
    _state: TemporalState | None = field(default=None, repr=False)  # for a sequence's next frame
    # Only a stored result has these. Its normals and cloud stand in where it lacks the planes.
    _saved_normals: Deferred | Unsaved | None = field(default=None, repr=False)
    _saved_cloud: Deferred | Unsaved | None = field(default=None, repr=False)
    _origin: dict[str, Any] = field(default_factory=dict, repr=False)  # keys of its run.json

    @property
    def confidence(self) -> np.ndarray:
        """Float32, H x W: roughly the chance that the disparity is within a pixel."""
        return self._confidence

    @property
    def right_disparity(self) -> np.ndarray | None:
        """The right view's map, in which x matches x + d. None without post-processing."""
        return self._right_disparity

    @property
    def rectification(self) -> dict[str, dict[str, np.ndarray]] | None:
        """If the pair was rectified here: the `rotation` and `projection` of `left` and `right`,
        as OpenCV's R1, P1, R2 and P2."""
        if self._warp is None:
            return None
        return {
            side: {"rotation": one.rotation.copy(), "projection": one.projection.copy()}
            for side, one in self._warp.rectifiers._asdict().items()
        }

    def unrectify(self, array: Any) -> np.ndarray:
        """An H x W or H x W x C map of this result, in the pixels of the left photo as given.
        Pixels that the result does not cover are NaN, or 0 in a map of whole numbers."""
        values = host_array(array)
        if values.shape[:2] != (shape := self.disparity.shape):
            raise InputError(f"unrectify takes a map of the shape {shape}, not {values.shape}")
        return self._in_photo(values, np.nan if values.dtype.kind == "f" else 0)

    def device_array(self, name: str = "disparity") -> Any:
        """One of the arrays as CuPy's: a copy, which after a match on the GPU never leaves it."""
        if name not in _ARRAYS:
            raise InputError(f"there is no array {name!r}: choose from {', '.join(_ARRAYS)}")
        array = resolve(vars(self)["_confidence" if name == "confidence" else name])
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
        found = self._camera(camera) if camera is not None or self.camera else None
        if found == self.camera and not self._has("planes") and self._has("_saved_normals"):
            return cast(np.ndarray, resolve(self._saved_normals).copy())
        return (found or Camera(self.disparity.shape[1], 1)).normals(refit_planes(self.planes))

    def score(self, truth: Any, mask: Any = None) -> dict[str, float]:
        """Error figures against true disparities, which are inf or NaN where unknown."""
        figures = scores(self.disparity, known := as_truth(truth, mask))
        Journal().tell(*filter(None, [question_encoding(self.disparity, known)]))
        return figures

    def __getstate__(self) -> dict[str, Any]:
        """What a GPU would compute later goes along, since the CPU's would differ a little."""
        if self.cuts == "device" and self._evidence:
            for name in ("_confidence", "_right_disparity"):
                resolve(vars(self)[name])
        return vars(self)

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def _as_matched(self) -> Self:
        """The same findings without the user's edits; themselves if there are none."""
        sources = ((resolve(vars(self)[name]), own) for name, own in self._copies.items())
        if all(np.array_equal(source.numpy(), own) for source, own in sources):
            return self
        pristine = copy.copy(self)
        vars(pristine)["_copies"] = {}
        return pristine

    def _traffic(self) -> dict[str, int] | None:
        """The counts of `device`, with what reading the arrays has added since."""
        later = getattr(vars(self)["disparity"], "counts", {})
        return self.device and {name: n + later.get(name, 0) for name, n in self.device.items()}

    def _has(self, *names: str) -> bool:
        return not any(isinstance(vars(self)[name], Unsaved) for name in names)

    def _in_photo(self, values: np.ndarray, fill: float | None) -> np.ndarray:
        if self.rectified and self._warp is None:
            raise InputError("this result was stored without its rectification: match it again")
        return self._warp.rectifiers.left.unrectify(values, fill) if self._warp else values.copy()

    def _photographed(self) -> np.ndarray:
        """A mask that broadcasts over the image."""
        return np.array(True) if self._mask is None else self._mask

    def _camera(self, given: Any) -> Camera:
        if (calibration := as_calibration(given)) is None:
            if self.camera is None:
                raise InputError("depth needs a calibration: pass one to match, or a Camera here")
            return self.camera
        if isinstance(calibration, Baseline):
            raise InputError("a baseline without a focal length is for match: pass it there")
        if self.rectified and not isinstance(calibration, Camera):
            if not self.camera:
                raise InputError("the pair was rectified from its matches: pass that to match")
            if calibration.files and set(calibration.files) <= set(self._sources):
                return self.camera
            raise InputError("the pair was rectified here and has its own camera: pass none")
        camera, notes = camera_for(calibration, (self.disparity.shape[1], len(self.disparity)))
        Journal().tell(*notes)
        return camera
