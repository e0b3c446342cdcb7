"""Reading: what a match is given, as files or arrays, in the form that the stages take."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from lestereo_gpu.cameras.calibration import Baseline, Calibration
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.interop import host_array
from lestereo_gpu.core.journal import Message
from lestereo_gpu.core.machine import check_memory
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.core.raster import Raster, as_raster, parse_bands, parse_nodata
from lestereo_gpu.core.volume import Volume, check_volume
from lestereo_gpu.device.array import Array
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.arrays import read_volume
from lestereo_gpu.io.bayer import demosaic
from lestereo_gpu.io.calibration import as_calibration
from lestereo_gpu.io.disparity import read_prior
from lestereo_gpu.io.files import PathLike
from lestereo_gpu.io.images import read_raster
from lestereo_gpu.io.stereo import halves, read_stereo
from lestereo_gpu.settings import PLACEMENT, Settings
from lestereo_gpu.stages.geometry import Geometry, Rig
from lestereo_gpu.stages.prior import Prior, check_prior
from lestereo_gpu.stages.sequence import RESTART, TemporalState
from lestereo_gpu.stages.types import Image

CalibrationLike = Calibration | Camera | Baseline | PathLike | Sequence[Any] | np.ndarray

_FREE_TO_CHANGE = (*PLACEMENT, "solver", "seed")  # within a sequence
_ANYWHERE = {name: getattr(Settings, name) for name in _FREE_TO_CHANGE}
_SIDES = Pair("left", "right")
_VOLUMES = Pair("the cost volume", "the right cost volume")


class Images(NamedTuple):
    """The two views, and what of them is to be matched."""

    views: Pair[Any]  # arrays, rasters or files; without a right one, the left holds both
    layout: str | None = None
    masks: Pair[Any] = Pair(None, None)
    nodata: Any = None
    bands: Any = None
    camera: Camera | None = None  # as the images' own file states it

    def decode(self) -> "Images":
        """The same images with a raster for each view and mask. A second call costs nothing."""
        (left, right), camera = self.views, self.camera
        if right is None and _is_file(left):
            rasters, camera = read_stereo(left, self.layout)
        elif right is None:
            rasters = halves(_raster(left, "the image of both views"), self.layout)
        elif self.layout:
            raise InputError("stereo_layout is for one image that holds both views, not for two")
        else:
            rasters = Pair(_raster(left, "the left image"), _raster(right, "the right image"))
        named = zip(self.masks, _SIDES, strict=True)
        masks = (None if mask is None else _raster(mask, f"the {n} mask") for mask, n in named)
        return self._replace(views=rasters, layout=None, masks=Pair(*masks), camera=camera)

    def select(self) -> Pair[Raster]:
        """Both views, with the chosen bands and the pixels to use."""

        def select(raster: Raster, mask: Raster | None) -> Raster:
            raster = raster._replace(nodata=raster.nodata + parse_nodata(self.nodata))
            raster = raster.with_bands(parse_bands(self.bands))
            return raster if mask is None else raster.masked(mask)

        decoded = self.decode()
        return demosaic(Pair(*map(select, decoded.views, decoded.masks)))


class Inputs(NamedTuple):
    images: Images
    calibration: CalibrationLike | None = None
    rectify: bool | None = None
    volumes: Pair[Any] = Pair(None, None)
    max_disparity: int | None = None  # as the scene states it
    read_from: tuple[PathLike, ...] = ()  # the files of what is given as arrays and objects
    notes: tuple[StereoWarning, ...] = ()  # about them
    prior: Any = None  # an array or a file
    prior_kind: str = "disparity"
    before: TemporalState | None = None  # in a sequence; it takes the prior's place if it can
    geometries: dict[str, Geometry] | None = None  # of the rigs so far; by default, the Matcher's
    has_truth: bool = False

    def files(self) -> tuple[str, ...]:
        given: Any = getattr(self.calibration, "files", self.calibration)
        cameras = given if isinstance(given, list | tuple) else [given]
        images = *self.images.views, *self.images.masks
        sources = *images, *self.read_from, *self.volumes, *cameras, self.prior
        return tuple(os.path.abspath(source) for source in sources if _is_file(source))


class Reading(NamedTuple):
    rasters: Pair[Raster]
    rig: Rig
    rig_key: str  # the same for all pairs that must share a geometry
    geometry: Geometry | None  # if an earlier pair has decided it
    volumes: list[Volume]
    prior: Prior | None
    notes: tuple[Message, ...]
    max_disparity: int | None
    given: str  # all that must be the same for a frame to follow another
    before: TemporalState | None
    files: tuple[str, ...]


def read_inputs(inputs: Inputs, settings: Settings) -> Reading:
    cameras = as_calibration(inputs.calibration)
    if isinstance(cameras, Calibration) and cameras.grey and _is_kitti_grey(inputs):
        cameras = cameras.grey
    images = inputs.images.decode()
    rasters = images.select()
    shape, volumes = rasters.left.shape, []
    if shape != rasters.right.shape and (
        inputs.rectify is False or inputs.volumes.left is not None
    ):
        sizes = ("{0} is {2}x{1}".format(one.name, *one.shape) for one in rasters)
        raise InputError("the images differ in size: {} and {}".format(*sizes))
    check_memory(shape[0] * shape[1], scale=settings.scale)
    for source, name in zip(inputs.volumes, _VOLUMES, strict=True):
        if _is_file(source):
            volumes.append(check_volume(read_volume(source, *shape), shape, source))
        elif source is not None:
            volumes.append(check_volume(host_array(source), shape, name))
    focals = rasters.map(lambda raster: raster.focal)
    rig = Rig(cameras or images.camera, inputs.rectify, focals, settings.align, inputs.has_truth)
    with np.printoptions(floatmode="unique"):
        rig_key = repr((shape, rasters.right.shape, rig.cameras, rig.raw, rig.may_adjust))
    given = repr((settings.replace(**_ANYWHERE), rig_key, inputs.max_disparity))
    before = inputs.before if inputs.before and inputs.before.given == given else None
    prior = None if before else _prior(inputs)
    if before and before.number + 1 == RESTART:
        before = None
    if volumes and settings.scale < 1:
        raise InputError("a cost volume is of the images' own size, so it cannot go with --scale")
    geometry = (inputs.geometries or {}).get(rig_key) or (before and before.geometry)
    stated = (*inputs.notes, *rasters.left.notes, *rasters.right.notes), inputs.max_disparity, given
    return Reading(rasters, rig, rig_key, geometry, volumes, prior, *stated, before, inputs.files())


def describe_masks(images: Pair[Image]) -> Iterator[Message]:
    for image, side in zip(images, _SIDES, strict=True):
        if image.mask is not None:
            missing = 1 - image.thumbnail.fraction_present
            yield f"{missing:.1%} of the {side} image is masked, nodata or a border"


def _prior(inputs: Inputs) -> Prior | None:
    source, kind = inputs.prior, inputs.prior_kind
    source = source.numpy() if isinstance(source, Array) else source
    if _is_file(source):
        return check_prior(read_prior(source, kind), kind, source)
    return None if source is None else check_prior(host_array(source), kind, "the prior")


def _raster(source: Any, role: str) -> Raster:
    if isinstance(source, Raster):
        return source
    return read_raster(source) if _is_file(source) else as_raster(source, role)


def _is_kitti_grey(inputs: Inputs) -> bool:
    left = next(iter(inputs.read_from), inputs.images.views.left)
    return _is_file(left) and bool(
        {"image_0", "image_00"} & set(Path(left).absolute().parts[-3:-1])
    )


def _is_file(source: Any) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)
