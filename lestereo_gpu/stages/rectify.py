"""Applies a calibration to a pair, and rectifies the pair if it is raw."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, Size, camera_of
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.rectification import Rectifier, rectification
from lestereo_gpu.errors import InputError
from lestereo_gpu.model.pair import VIEWS, Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.runtime.limits import check_size
from lestereo_gpu.stages.corners import match_corners


class Rectified(NamedTuple):
    photos: Pair[Photo]
    camera: Camera | None = None
    max_disparity: int | None = None  # as the calibration states it
    notes: tuple[str, ...] = ()


def rectify(
    photos: Pair[Photo], given: Calibration | Camera | None, raw: bool | None, backend: Backend
) -> Rectified:
    """With `raw` None, a pair is rectified unless its rows agree better as it is."""
    size = photos.left.shape[::-1]
    if raw and not (isinstance(given, Calibration) and given.raw):
        raise InputError("rectifying needs a calibration with both cameras' lenses and their pose")
    if not isinstance(given, Calibration):
        return Rectified(photos, given and given.completed(*photos.left.shape))

    as_raw = given.scaled_to(size, raw=True) if given.raw and raw is not False else None
    as_rectified = None if raw else given.scaled_to(size, raw=False)
    try:
        if as_raw is not None:
            warped = _warped(photos, as_raw, backend)
            if as_rectified is None or _level(warped.photos) * 1.5 + 10 >= _level(photos):
                return warped
        if as_rectified is not None:
            camera = camera_of(rectification(as_rectified, size)[1], given.source)
            _check_centre(camera.cx or 0, camera.cy or 0, as_rectified.size, size, given.source)
            notes = as_rectified.notes
            if as_raw is not None:
                notes += ("the pair is rectified already, so it was left as it is",)
            return Rectified(photos, camera, as_rectified.max_disparity, notes)
    except cv2.error as error:
        raise InputError(f"OpenCV cannot rectify with {given.source}: {error.err}") from error

    stated = given.size or (given.raw and given.raw.size) or size
    raise InputError(
        f"{given.source} is for {stated[0]}x{stated[1]} images, and these are {size[0]}x{size[1]}, "
        "which is another shape: use the calibration made for them"
    )


def _warped(photos: Pair[Photo], calibration: Calibration, backend: Backend) -> Rectified:
    raw, source, raw_size = calibration.raw, calibration.source, photos.left.shape[::-1]
    rotations, projections = rectification(calibration, raw_size)
    size = calibration.size or raw_size
    assert raw is not None and rotations is not None
    check_size(*size, f"the rectified image of {source}")
    _check_centre(raw.matrices.left[0, 2], raw.matrices.left[1, 2], raw.size, raw_size, source)
    camera = camera_of(projections, source)

    def warp(view: int) -> Photo:
        lens, turn = (raw.matrices[view], raw.distortions[view]), rotations[view]
        rectifier = Rectifier(*lens, turn, projections[view][:, :3], size, raw.fisheye)
        return backend.rectify(photos[view], rectifier)

    notes = (*calibration.notes, f"the pair was rectified with {source}")
    return Rectified(VIEWS.map(warp), camera, None, notes)


def _check_centre(cx: float, cy: float, stated: Size | None, size: Size, source: str) -> None:
    """Without a stated size, only the principal point can show that the images are others."""
    if stated is None and not (0 <= cx <= size[0] and 0 <= cy <= size[1]):
        raise InputError(
            f"{source} has its principal point at ({cx:.0f}, {cy:.0f}), outside these "
            f"{size[0]}x{size[1]} images: use the calibration made for them"
        )


def _level(photos: Pair[Photo]) -> int:
    """How many corners match within their own row."""
    return int(np.count_nonzero(abs(match_corners(photos).drop) < 0.5))
