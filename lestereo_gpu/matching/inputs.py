"""Reading: what a match is given, as files or arrays, in the form that the stages take."""

import os
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from lestereo_gpu.cameras.calibration import Calibration
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.arrays import read_volume
from lestereo_gpu.io.calibration import read_calibration
from lestereo_gpu.io.files import PathLike
from lestereo_gpu.io.images import read_image
from lestereo_gpu.model.images import checked_image, host_array, normalized_pair
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.volume import Volume, checked_volume
from lestereo_gpu.runtime.machine import check_memory

CalibrationLike = Calibration | Camera | PathLike | list[PathLike] | tuple[PathLike, ...]

_IMAGES = Pair("the left image", "the right image")
_VOLUMES = Pair("the cost volume", "the right cost volume")


class Inputs(NamedTuple):
    images: Pair[Any]  # arrays or files
    calibration: CalibrationLike | None = None
    rectify: bool | None = None
    volumes: Pair[Any] = Pair(None, None)
    max_disparity: int | None = None  # as the scene states it
    read_from: tuple[PathLike, ...] = ()  # the files of what is given as arrays and objects
    notes: tuple[StereoWarning, ...] = ()  # about them

    def files(self) -> tuple[str, ...]:
        given: Any = getattr(self.calibration, "files", self.calibration)
        cameras = given if isinstance(given, list | tuple) else [given]
        sources = *self.images, *self.volumes, *cameras, *self.read_from
        return tuple(os.path.abspath(source) for source in sources if _is_file(source))


def read_images(sources: Pair[Any]) -> Pair[np.ndarray]:
    images, sizes = [], []
    for source, role in zip(sources, _IMAGES, strict=True):
        name = source if _is_file(source) else role
        image = read_image(source) if _is_file(source) else checked_image(source, name)
        images.append(image)
        sizes.append(f"{name} is {image.shape[1]}x{image.shape[0]}")
    if images[0].shape[:2] != images[1].shape[:2]:
        raise InputError(f"the images differ in size: {sizes[0]} and {sizes[1]}")
    return Pair(*images)


def read_inputs(inputs: Inputs) -> tuple[Pair[Photo], Calibration | Camera | None, list[Volume]]:
    cameras = inputs.calibration
    if not isinstance(cameras, Calibration | Camera | None):
        cameras = read_calibration(cameras)
    if isinstance(cameras, Calibration) and cameras.grey and _is_kitti_grey(inputs):
        cameras = cameras.grey
    images, volumes = read_images(inputs.images), []
    shape = images.left.shape[0], images.left.shape[1]
    check_memory(shape[0] * shape[1])
    for source, name in zip(inputs.volumes, _VOLUMES, strict=True):
        if _is_file(source):
            volumes.append(checked_volume(read_volume(source, *shape), shape, source))
        elif source is not None:
            volumes.append(checked_volume(host_array(source), shape, name))
    return normalized_pair(*images), cameras, volumes


def _is_kitti_grey(inputs: Inputs) -> bool:
    left = next(filter(_is_file, (inputs.images.left, *inputs.read_from)), "")
    return bool(left and {"image_0", "image_00"} & set(Path(left).absolute().parts[-3:-1]))


def _is_file(source: Any) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)
