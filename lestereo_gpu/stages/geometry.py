"""Decides a pair's geometry: its camera, and the warps that rectify it if it is raw."""

import dataclasses
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import ADD_LENSES, Baseline, Calibration, make_camera
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.lens import Size
from lestereo_gpu.cameras.readings import MIN_MATCHES, Kind, Reading, Verdict, judge, list_readings
from lestereo_gpu.cameras.rectification import Rectifier, Warp, is_quarter_turn, usual_rectification
from lestereo_gpu.cameras.self_calibration import self_calibrate
from lestereo_gpu.core.journal import Message
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.stages.sparse_matches import match_corners, match_features
from lestereo_gpu.stages.types import Image

Notes = tuple[Message, ...]
Cameras = Calibration | Camera | Baseline | None

_ENOUGH_CORNERS = 150  # that one reading explains, to spare the slower features
_MIN_DRIFT = 0.25  # rectified pixels; the rows' alignment takes care of less
_MAX_LEVEL_DRIFT = 3.0  # up to which that alignment spares a rectified pair a warp
_MAX_SAFE_DRIFT = 1.0  # degrees; a rig that has moved more has probably turned sideways too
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
    misfit: StereoWarning | None = None
    is_proven: bool = False  # by this pair's matches, and so it serves the rig's other pairs


class Rig(NamedTuple):
    """What is known of the cameras, and what may be done about them."""

    cameras: Cameras = None
    raw: bool | None = None  # whether the photos are; None leaves that to their matches
    focals: Pair[float | None] = Pair(None, None)  # in pixels, as the photos' EXIF tags have them
    may_adjust: bool = True  # by fitting cameras to the matches
    has_truth: bool = False  # which is of the photos as they are


def apply_calibration(images: Pair[Image], rig: Rig) -> Geometry:
    sizes = images.map(lambda image: image.shape[::-1])
    size, given, raw = sizes.left, rig.cameras, rig.raw
    given = _for_size(given, size) if isinstance(given, Calibration) else given
    if raw and not (isinstance(given, Calibration) and given.raw):
        advice = ADD_LENSES if isinstance(given, Calibration) else "give one with --calib"
        raise InputError(f"rectifying needs a calibration with the lenses and their pose: {advice}")
    if isinstance(given, Baseline):
        given = Camera(rig.focals.left, given.baseline) if rig.focals.left else None
    if not isinstance(given, Calibration):
        return Geometry(given and given.completed(*images.left.shape))

    as_raw = given.raw and raw is not False and given.scale_to(size, raw=True, right=sizes.right)
    as_rectified = None if raw or size != sizes.right else given.scale_to(size, raw=False)
    try:
        if as_raw:
            return _judge_readings(images, as_raw, as_rectified, rig.may_adjust)
        if as_rectified:
            return _as_it_is(size, as_rectified, was_judged=False)
    except cv2.error as error:
        raise InputError(f"OpenCV cannot rectify with {given.source}: {error.err}") from error
    raise _other_shape(given, sizes)


def fit_to_matches(images: Pair[Image], rig: Rig) -> Geometry:
    """The geometry of photos that have no calibration. Raises NoGeometryError if there is none."""
    given, sizes, focals = rig.cameras, images.map(lambda image: image.shape[::-1]), rig.focals
    if isinstance(given, Camera):
        focals = Pair(given.focal, given.focal if sizes.left == sizes.right else None)
    found = self_calibrate(match_features(images).in_photos(images), sizes, focals)
    (left, right), camera = found.rectifiers, None
    origin = "as given" if isinstance(given, Camera) else "from EXIF" if focals.left else "fitted"
    notes: Notes = (
        f"the pair was rectified from its matches, with cameras {found.degrees:.1f} degrees apart "
        f"and a focal length of {left.lens.focal:.0f} px ({origin}); --no-rectify leaves it alone",
        *_describe_turn(left),
    )
    if isinstance(given, Camera | Baseline):
        right.projection[0, 3] *= given.baseline
        camera = make_camera(Pair(left.projection, right.projection), "the fit")
        camera = dataclasses.replace(camera, doffs=-found.infinity)
        message = (
            "depth is approximate, the more so the further away, since matches hardly show how the "
            "cameras converge: measure with a calibrated rig (lestereo-gpu calibrate)"
        )
        notes += (StereoWarning("scale-uncertain", message),)
    message = "the second photo seems to be taken from the left, so depth is reversed: swap them"
    misfit = StereoWarning("views-swapped", message) if found.is_swapped else None
    return Geometry(camera, None, notes, Warp("", found.rectifiers), misfit=misfit)


def camera_for(given: Calibration | Camera, size: Size) -> tuple[Camera, Notes]:
    """The camera of a pair that was matched as it was."""
    given = _for_size(given, size) if isinstance(given, Calibration) else given
    if isinstance(given, Camera):
        return given, ()
    if (scaled := given.scale_to(size, raw=False)) is None:
        raise _other_shape(given, Pair(size, size))
    camera, _, notes, *_ = _as_it_is(size, scaled, was_judged=False)
    assert camera is not None
    return camera, notes


def misfit_warning(source: str, problem: str) -> StereoWarning:
    advice = "check that it is of this rig, and that the calibration converged"
    return StereoWarning("not-rectified", f"{source} does not fit the pair ({problem}): {advice}")


def _judge_readings(
    images: Pair[Image], as_raw: Calibration, as_rectified: Calibration | None, may_adjust: bool
) -> Geometry:
    sizes = images.map(lambda image: image.shape[::-1])
    readings, verdict = list(list_readings(as_raw, as_rectified, sizes)), None
    stated = _warp(as_raw, readings[0])
    for find in (match_corners, match_features)[sizes.left != sizes.right :]:
        if len((matches := find(images)).left) >= MIN_MATCHES:
            verdict = judge(readings, matches.in_photos(images))
            if verdict.fits and verdict.fitting >= max(_ENOUGH_CORNERS, verdict.matches / 2):
                break
    if verdict is None:
        return stated
    if not verdict.fits:
        problem = f"only {verdict.fitting} of {verdict.matches} matches end in one row"
        if verdict.fitting > verdict.matches / 4:
            problem = f"the cameras would have turned by {max(verdict.tilt_and_roll):.1f} degrees"
        return stated._replace(misfit=misfit_warning(as_raw.source, problem))
    if Kind.SWAPPED in verdict.reading.kinds:
        message = f"{as_raw.source} fits the pair only the other way round: swap the views"
        return stated._replace(misfit=StereoWarning("views-swapped", message))
    # ROS describes a rectified pair as raw cameras that need no warp.
    needs_no_warp = all(one.is_identity() for one in verdict.reading.rectifiers)
    is_level = needs_no_warp and verdict.drift_pixels < _MAX_LEVEL_DRIFT
    if as_rectified and (is_level or Kind.RECTIFIED in verdict.reading.kinds):
        return _as_it_is(sizes.left, as_rectified, was_judged=True)._replace(is_proven=True)
    return _with_drift(as_raw, verdict, may_adjust)._replace(is_proven=True)


def _with_drift(calibration: Calibration, verdict: Verdict, may_adjust: bool) -> Geometry:
    tilt, roll = verdict.tilt_and_roll
    if verdict.drift_pixels < _MIN_DRIFT:
        return _warp(calibration, verdict.reading)
    corrected = verdict.reading._replace(rectifiers=verdict.corrected())
    geometry = _warp(calibration, corrected if may_adjust else verdict.reading)
    note: Message = (
        f"the rig has drifted by {tilt:.2f} degrees of tilt and {roll:.2f} of roll since "
        f"{calibration.source} was made{', which was corrected' * may_adjust}"
    )
    if max(tilt, roll) > _MAX_SAFE_DRIFT:
        advice = "a turn sideways would not show, and would change the depth, so calibrate again"
        note = StereoWarning("scale-uncertain", f"{note}; {advice}")
    return geometry._replace(notes=(*geometry.notes, note))


def _warp(calibration: Calibration, reading: Reading) -> Geometry:
    raw, source, left = calibration.raw, calibration.source, reading.rectifiers.left
    assert raw is not None
    doubts = _doubts_about(raw.matrices.left[:2, 2], raw.size, left.lens.size, source)
    camera = make_camera(reading.rectifiers.map(lambda one: one.projection), source)
    told = {
        Kind.FISHEYE: f"the lenses of {source} fit the pair only as fisheyes",
        Kind.TURNED: f"the photos are upside down against those that {source} was made from",
    }
    notes = *calibration.notes, *doubts, *(told[kind] for kind in reading.kinds if kind in told)
    notes += (f"the pair was rectified with {source}", *_describe_turn(left))
    return Geometry(camera, None, notes, Warp(source, reading.rectifiers))


def _describe_turn(left: Rectifier) -> Notes:
    if is_quarter_turn(left.rotation):
        return ("one camera is above the other, so the pair was turned by a quarter",)
    return ("the left photo was turned by 180 degrees",) * bool(left.rotation[0, 0] < 0)


def _as_it_is(size: Size, calibration: Calibration, was_judged: bool) -> Geometry:
    raw, source = calibration.raw, calibration.source
    camera = make_camera(
        calibration.projections or usual_rectification(calibration, size)[1], source
    )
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
    return Geometry(
        camera, calibration.max_disparity, notes, None, _remedy(calibration, was_judged)
    )


def _remedy(calibration: Calibration, was_judged: bool) -> str:
    if calibration.raw is None:
        return f"if the pair is raw, {calibration.source} lacks its lenses: {ADD_LENSES}"
    if was_judged:
        return f"{calibration.source} brings no more into one row: check that it is of this rig"
    return f"let {calibration.source} rectify the pair (--rectify)"


def _for_size(given: Calibration, size: Size) -> Calibration | Camera:
    return given.camera or _left_camera_first(given.mode_for(size))


def _other_shape(given: Calibration, sizes: Pair[Size]) -> InputError:
    def listed(*sizes: Size | None) -> str:
        return " and ".join("{}x{}".format(*size) for size in dict.fromkeys(sizes) if size)

    raw = given.raw
    stated = listed(given.size or (raw and raw.size), raw and raw.right_size) or "equally large"
    return InputError(
        f"{given.source} is for {stated} images, and these are {listed(*sizes)}, "
        "which is another shape: use the calibration made for them"
    )


def _left_camera_first(calibration: Calibration) -> Calibration:
    raw = calibration.raw
    if raw is None or raw.pose is None or calibration.projections is not None:
        return calibration
    # Each camera must see the other on the wrong side, or else one of them is upside down.
    shift, back = raw.pose[1], -raw.pose[0].T @ raw.pose[1]
    if shift[0] <= abs(shift[1]) or back[0] >= 0:
        return calibration
    note = f"the second camera of {calibration.source} is on the left, so it is the left view's"
    return dataclasses.replace(calibration, raw=raw.mirrored(), notes=(*calibration.notes, note))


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
