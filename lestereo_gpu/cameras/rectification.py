"""Applies a calibration to a pair, rectifying it with OpenCV if it is raw."""

from dataclasses import dataclass

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Both, Calibration, Size, camera_of
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.errors import InputError
from lestereo_gpu.runtime.limits import check_size
from lestereo_gpu.stages.corners import match_images


@dataclass(frozen=True)
class Rectified:
    left: np.ndarray
    right: np.ndarray
    camera: Camera | None = None
    inside: Both | None = None  # where each view came from within its source; None if not warped
    max_disparity: int | None = None  # as the calibration states it
    notes: tuple[str, ...] = ()


def apply_calibration(
    left: np.ndarray,
    right: np.ndarray,
    calibration: Calibration | Camera | None,
    rectify: bool | None,
) -> Rectified:
    """With `rectify` None, a pair is rectified unless its rows agree better as it is."""
    height, width = left.shape[:2]
    if rectify and not (isinstance(calibration, Calibration) and calibration.raw):
        raise InputError("rectifying needs a calibration with both cameras' lenses and their pose")
    if not isinstance(calibration, Calibration):
        return Rectified(left, right, calibration and calibration.completed(height, width))

    size = width, height
    as_raw = (
        calibration.scaled_to(size, raw=True) if calibration.raw and rectify is not False else None
    )
    as_rectified = None if rectify else calibration.scaled_to(size, raw=False)
    try:
        if as_raw is not None:
            warped = _warp(left, right, as_raw)
            if as_rectified is None or _level(warped.left, warped.right) * 1.5 + 10 >= _level(
                left, right
            ):
                return warped
        if as_rectified is not None:
            camera = camera_of(_rectification(as_rectified, size)[1], calibration.source)
            _check_centre(camera.cx, camera.cy, as_rectified.size, size, calibration.source)
            notes = as_rectified.notes
            if as_raw is not None:
                notes += ("the pair is rectified already, so it was left as it is",)
            return Rectified(left, right, camera, None, as_rectified.max_disparity, notes)
    except cv2.error as error:
        raise InputError(f"OpenCV cannot rectify with {calibration.source}: {error.err}") from error

    stated = calibration.size or (calibration.raw and calibration.raw.size) or size
    raise InputError(
        f"{calibration.source} is for {stated[0]}x{stated[1]} images, and these are "
        f"{width}x{height}, "
        "which is another shape: use the calibration made for them"
    )


def _check_centre(
    cx: float | None, cy: float | None, stated: Size | None, size: Size, source: str
) -> None:
    """Without a stated size, only the principal point can show that the images are others."""
    if stated is None and not (0 <= (cx or 0) <= size[0] and 0 <= (cy or 0) <= size[1]):
        raise InputError(
            f"{source} has its principal point at ({cx:.0f}, {cy:.0f}), outside these "
            f"{size[0]}x{size[1]} images: use the calibration made for them"
        )


def _level(left: np.ndarray, right: np.ndarray) -> int:
    """How many corners match within their own row."""
    return int(np.count_nonzero(abs(match_images(left, right).drop) < 0.5))


def _rectification(calibration: Calibration, size: Size) -> tuple[Both | None, Both]:
    """The rectifying rotations and the projections: the file's own if it has them."""
    raw = calibration.raw
    if raw is None or raw.pose is None or (raw.rotations and calibration.projections):
        assert calibration.projections is not None
        return raw.rotations if raw else None, calibration.projections
    lenses = raw.matrices[0], raw.distortions[0], raw.matrices[1], raw.distortions[1]
    rotation, translation = raw.pose[0], raw.pose[1].reshape(3, 1)
    if raw.fisheye:
        found = cv2.fisheye.stereoRectify(
            *lenses, size, rotation, translation, cv2.CALIB_ZERO_DISPARITY
        )
        return (found[0], found[1]), (found[2], found[3])
    first, second, left, right, *_ = cv2.stereoRectify(
        *lenses, size, rotation, translation, alpha=0
    )
    return (first, second), (left, right)


def _warp(left: np.ndarray, right: np.ndarray, calibration: Calibration) -> Rectified:
    height, width = left.shape[:2]
    raw, size = calibration.raw, calibration.size or (width, height)
    rotations, projections = _rectification(calibration, (width, height))
    assert raw is not None and rotations is not None
    check_size(size[0], size[1], f"the rectified image of {calibration.source}")
    _check_centre(
        raw.matrices[0][0, 2], raw.matrices[0][1, 2], raw.size, (width, height), calibration.source
    )
    camera = camera_of(projections, calibration.source)
    make_maps = cv2.fisheye.initUndistortRectifyMap if raw.fisheye else cv2.initUndistortRectifyMap
    images, inside = [], []
    for view, image in enumerate((left, right)):
        lens = raw.matrices[view], raw.distortions[view]
        x, y = make_maps(*lens, rotations[view], projections[view][:, :3], size, cv2.CV_32FC1)
        inside.append((x > -0.5) & (x < width - 0.5) & (y > -0.5) & (y < height - 0.5))
        x, y = np.nan_to_num(x).clip(0, width - 1), np.nan_to_num(y).clip(0, height - 1)
        images.append(
            cv2.remap(image, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE).clip(0, 255)
        )
    notes = (*calibration.notes, f"the pair was rectified with {calibration.source}")
    return Rectified(images[0], images[1], camera, (inside[0], inside[1]), None, notes)
