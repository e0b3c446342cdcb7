"""Applies a calibration to a pair, and rectifies the pair if it is raw."""

import dataclasses
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import ADD_LENSES, Calibration, Size, make_camera
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.rectification import Rectifier, Warp, make_horizontal, rectification
from lestereo_gpu.core.journal import Message
from lestereo_gpu.core.limits import check_size
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.device.base import Device
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.stages.images import remap_images
from lestereo_gpu.stages.sparse_matches import SparseMatches, match_corners
from lestereo_gpu.stages.types import Image

Notes = tuple[Message, ...]

_MIN_MATCHES = 20  # to conclude that a calibration does not fit
_RECTIFY = (
    "rectify the pair with its calibration (--calib), if it is a left and a right view at all"
)


class Geometry(NamedTuple):
    """How a calibration applies to a pair."""

    camera: Camera | None = None
    max_disparity: int | None = None  # as the calibration states it
    notes: Notes = ()
    warp: Warp | None = None  # if the pair is rectified here
    remedy: str = _RECTIFY  # should the pair turn out to be raw
    misfit: StereoWarning | None = None  # if the calibration brings few matches into one row


class Rectified(NamedTuple):
    images: Pair[Image]
    geometry: Geometry


def rectify(
    device: Device,
    images: Pair[Image],
    given: Calibration | Camera | None,
    raw: bool | None,
    known: Geometry | None = None,
) -> Rectified:
    """With `raw` None, a pair is rectified unless its rows agree better as it is. A geometry
    that is `known` from an earlier pair of the same rig is applied without a new look."""
    if known:
        warp = known.warp
        return Rectified(remap_images(device, images, warp.rectifiers) if warp else images, known)
    size = images.left.shape[::-1]
    given = given and _for_size(given, size)
    if raw and not (isinstance(given, Calibration) and given.raw):
        advice = ADD_LENSES if isinstance(given, Calibration) else "give one with --calib"
        raise InputError(f"rectifying needs a calibration with the lenses and their pose: {advice}")
    if not isinstance(given, Calibration):
        return Rectified(images, Geometry(given and given.completed(*images.left.shape)))

    as_raw = given.scale_to(size, raw=True) if given.raw and raw is not False else None
    as_rectified = None if raw else given.scale_to(size, raw=False)
    try:
        if as_raw is not None:
            (warped, in_row), seen = _best_warp(device, images, as_raw), match_corners(images)
            if as_rectified is None or in_row * 1.5 + 10 >= _count_in_row(seen):
                misfit = _find_misfit(device, images, as_raw, in_row, len(seen.left))
                return warped._replace(geometry=warped.geometry._replace(misfit=misfit))
        if as_rectified is not None:
            camera, notes = _as_it_is(size, as_rectified, was_judged=as_raw is not None)
            remedy = _remedy(given, was_judged=as_raw is not None)
            return Rectified(
                images, Geometry(camera, as_rectified.max_disparity, notes, None, remedy)
            )
    except cv2.error as error:
        raise InputError(f"OpenCV cannot rectify with {given.source}: {error.err}") from error
    raise _other_shape(given, size)


def camera_for(given: Calibration | Camera, size: Size) -> tuple[Camera, Notes]:
    """The camera of a pair that was matched as it was."""
    given = _for_size(given, size)
    if isinstance(given, Camera):
        return given, ()
    if (scaled := given.scale_to(size, raw=False)) is None:
        raise _other_shape(given, size)
    return _as_it_is(size, scaled, was_judged=False)


def _for_size(given: Calibration | Camera, size: Size) -> Calibration | Camera:
    if isinstance(given, Camera):
        return given
    return given.camera or _left_camera_first(given.mode_for(size))


def _remedy(calibration: Calibration, was_judged: bool) -> str:
    if calibration.raw is None:
        return f"if the pair is raw, {calibration.source} lacks its lenses: {ADD_LENSES}"
    if was_judged:
        return f"{calibration.source} brings no more into one row: check that it is of this rig"
    return f"let {calibration.source} rectify the pair (--rectify)"


def _other_shape(given: Calibration, size: Size) -> InputError:
    stated = given.size or (given.raw and given.raw.size) or size
    return InputError(
        f"{given.source} is for {stated[0]}x{stated[1]} images, and these are {size[0]}x{size[1]}, "
        "which is another shape: use the calibration made for them"
    )


def _left_camera_first(calibration: Calibration) -> Calibration:
    raw = calibration.raw
    if raw is None or raw.pose is None or calibration.projections is not None:
        return calibration
    if raw.pose[1][0] <= abs(raw.pose[1][1]):
        return calibration
    note = f"the second camera of {calibration.source} is on the left, so it is the left view's"
    return dataclasses.replace(calibration, raw=raw.mirrored(), notes=(*calibration.notes, note))


def _as_it_is(size: Size, calibration: Calibration, was_judged: bool) -> tuple[Camera, Notes]:
    raw, source = calibration.raw, calibration.source
    camera = make_camera(calibration.projections or rectification(calibration, size)[1], source)
    centre = raw.matrices.left[:2, 2] if raw else np.array([camera.cx, camera.cy])
    notes = calibration.notes + _doubts_about(centre, calibration.size, size, source)
    notes += ("the pair is rectified already, so it was left as it is",) * was_judged
    # Whoever rectified it chose a focal length, unless the cameras needed no rectifying.
    plain = not raw or (
        abs(camera.focal / raw.matrices.left[0, 0] - 1) < 0.002 and not raw.distortions.left.any()
    )
    if not plain and not calibration.projections:
        message = (
            f"{source} has only the raw cameras, so the rectified pair's focal length is a "
            f"guess ({camera.focal:.1f} px): add its Q, or P1 and P2, or give the raw pair"
        )
        notes += (StereoWarning("scale-uncertain", message),)
    return camera, notes


def _best_warp(
    device: Device, images: Pair[Image], calibration: Calibration
) -> tuple[Rectified, int]:
    """The rectified pair, and how many corners then match within their row. Where the file does
    not name its lens model, the rows tell it."""
    raw, warped = calibration.raw, _warp(device, images, calibration)
    in_row = _count_in_row(match_corners(warped.images))
    if raw is not None and raw.fisheye is None:
        note = f"the lenses of {calibration.source} fit the pair only as fisheyes"
        notes, fisheyes = (*calibration.notes, note), raw._replace(fisheye=True)
        try:
            other = _warp(
                device, images, dataclasses.replace(calibration, raw=fisheyes, notes=notes)
            )
        except (InputError, cv2.error):  # a pinhole's coefficients can make no sense as a fisheye's
            return warped, in_row
        if (its_in_row := _count_in_row(match_corners(other.images))) > 1.2 * in_row + 5:
            return other, its_in_row
    return warped, in_row


def _find_misfit(
    device: Device, images: Pair[Image], calibration: Calibration, in_row: int, matches: int
) -> StereoWarning | None:
    """Why rectifying brought so few of the raw pair's matches level."""
    if matches < _MIN_MATCHES or in_row > matches / 3:
        return None
    if _best_warp(device, images.seen_from(1), calibration)[1] > 2 * in_row + _MIN_MATCHES:
        message = f"{calibration.source} fits the pair only the other way round: swap the views"
        return StereoWarning("views-swapped", message)
    if in_row < matches / 20:
        return misfit_warning(
            calibration.source, f"only {in_row} of {matches} matches end in one row"
        )
    return None


def misfit_warning(source: str, problem: str) -> StereoWarning:
    advice = "check that it is of this rig, and that the calibration converged"
    return StereoWarning("not-rectified", f"{source} does not fit the pair ({problem}): {advice}")


def _warp(device: Device, images: Pair[Image], calibration: Calibration) -> Rectified:
    raw, source, raw_size = calibration.raw, calibration.source, images.left.shape[::-1]
    assert raw is not None
    found = rectification(calibration, raw_size)
    rotations, projections, size = make_horizontal(*found, calibration.size or raw_size)
    check_size(*size, f"the rectified image of {source}")
    notes = calibration.notes + _doubts_about(raw.matrices.left[:2, 2], raw.size, raw_size, source)
    camera = make_camera(projections, source)

    def rectifier(view: int) -> Rectifier:
        lens, turn = (raw.matrices[view], raw.distortions[view]), rotations[view]
        return Rectifier(*lens, turn, projections[view][:, :3], size, bool(raw.fisheye))

    notes += (f"the pair was rectified with {source}",)
    if abs(rotations.left[0, 1]) > abs(rotations.left[0, 0]):
        notes += ("one camera is above the other, so the pair was turned by a quarter",)
    warp = Warp(source, images.left.shape, VIEWS.map(rectifier))
    geometry = Geometry(camera, None, notes, warp)
    return Rectified(remap_images(device, images, warp.rectifiers), geometry)


def _doubts_about(centre: np.ndarray, stated: Size | None, size: Size, source: str) -> Notes:
    """Checks the principal point, which is the only sign of resizing if no size is stated."""
    off = centre / size - 0.5
    where = "{} has its principal point at ({:.0f}, {:.0f})".format(source, *centre)
    images = f"these {size[0]}x{size[1]} images"
    if stated is None and abs(off).max() > 0.5:
        raise InputError(f"{where}, outside {images}: use the calibration made for them")
    # Resizing moves it along the diagonal.
    if stated is None and (abs(off).max() > 0.3 or off.min() > 0.1 or off.max() < -0.1):
        advice = "if they were resized, state the calibration's image size in it, or scale it too"
        return (StereoWarning("scale-uncertain", f"{where}, far off centre in {images}: {advice}"),)
    return ()


def _count_in_row(matches: SparseMatches) -> int:
    """How many corners match within their own row."""
    return int(np.count_nonzero(abs(matches.dy) < 0.5))
