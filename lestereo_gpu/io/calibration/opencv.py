"""The calibrations that OpenCV's and MATLAB's users write, under the names that they choose."""

import numpy as np

from lestereo_gpu.cameras.calibration import (
    ADD_LENSES,
    Calibration,
    Matrices,
    RawCameras,
    make_projections,
)
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.calibration import values
from lestereo_gpu.io.calibration.entries import Entries
from lestereo_gpu.io.calibration.structure import with_usual_names
from lestereo_gpu.io.calibration.values import MAX_BASELINE, METRES

_MAX_IN_CENTIMETRES = 30  # up to here, a baseline is as likely in them as in millimetres


def opencv(entries: Entries, unit: str | None) -> Calibration | None:
    """Reads any mix of lenses with a pose, rectified projections, and a Q matrix."""
    try:
        return _read(entries, unit)
    except InputError:
        entries.check_lists()  # a part that seems to be missing may only be damaged
        raise


def _read(entries: Entries, unit: str | None) -> Calibration | None:
    entries, notes = with_usual_names(entries)
    if not entries.has("Q", "P1", "R", "T", "M1"):
        return None
    projections = None
    if entries.has("P1") and entries.has("P2"):
        projections = Pair(entries.matrix("P1", 3, 4), entries.matrix("P2", 3, 4))
    elif entries.has("Q"):
        projections = _from_q(entries)
    elif not entries.has("M1", "M2"):
        raise InputError(
            f"{entries.source} has the cameras' pose but not their lenses: {ADD_LENSES}"
        )
    rectified = projections is not None and entries.has("R1") and entries.has("R2")
    has_lenses = entries.has("M1", "M2") or projections is None
    if projections is not None and (rectified or not has_lenses):
        length = abs(projections[1][:2, 3]).max() / max(abs(projections[1][0, 0]), 1e-9)
    else:
        length = np.linalg.norm(entries.numbers("T", 3))

    doubts: tuple[str | StereoWarning, ...] = ()
    if (unit := unit or _read_unit(entries, length)) is None:
        unit, doubts = _guess_unit(entries.source, length)
    size, raw = values.image_size(entries, "size1", "size", "imageSize"), None
    if has_lenses:
        transposed = entries.matrix("M1", 3, 3)[2, :2].any()
        raw = _raw_cameras(entries, rectified, bool(transposed), unit)
        right = values.image_size(entries, "size2")
        raw = raw._replace(size=size, right_size=None if right == size else right)
        if transposed:
            notes += (f"{entries.source} is in MATLAB's order, so its matrices were transposed",)
    projections = projections and values.projections(projections, unit)
    return Calibration(entries.source, projections, size, raw, None, (*doubts, *notes))


def _raw_cameras(entries: Entries, rectified: bool, transposed: bool, unit: str) -> RawCameras:
    matrices = VIEWS.map(lambda view: values.intrinsics(entries, f"M{view + 1}", transposed))
    lenses = VIEWS.map(lambda view: _distortion(entries, view))
    # OpenCV's fisheye model has four coefficients, as its usual one may, and files seldom name it.
    fisheye = None if len(lenses.left) == len(lenses.right) == 4 else False
    if entries.has("distortion_model") and fisheye is None:
        fisheye = values.is_fisheye([entries.text("distortion_model")], entries.source)
    if rectified:
        turns = VIEWS.map(lambda view: values.rotation(entries, f"R{view + 1}"))
        return RawCameras(matrices, lenses, None, turns, fisheye)
    turn = values.rotation(entries, "R")
    is_matrix = len(entries.numbers("R", 9, 3)) == 9  # a rotation vector has no order
    pose = (
        turn.T.copy() if transposed and is_matrix else turn,
        entries.numbers("T", 3) * METRES[unit],
    )
    return RawCameras(matrices, lenses, pose, None, fisheye)


def _distortion(entries: Entries, view: int) -> np.ndarray:
    radial, tangential = (f"{kind}Distortion{view + 1}" for kind in ("Radial", "Tangential"))
    if not entries.has(radial):
        return entries.numbers(f"D{view + 1}", *values.DISTORTION_COUNTS)
    k1, k2, k3 = np.append(entries.numbers(radial, 2, 3), 0)[:3]
    return np.array(
        [k1, k2, *(entries.numbers(tangential, 2) if entries.has(tangential) else (0, 0)), k3]
    )


def _read_unit(entries: Entries, length: float) -> str | None:
    """The unit that the file states: in an entry, or in a translation's or baseline's name."""
    for name in ("unit", "units", "WorldUnits"):
        if (unit := entries.text(name).strip("\"'").lower()) in METRES:
            return unit
    for unit, metres in METRES.items():
        if entries.has(f"baseline_{unit}"):
            baseline = abs(entries.number(f"baseline_{unit}")) * metres
            return next(
                (u for u in METRES if abs(length * METRES[u] - baseline) < baseline / 10), None
            )
    return None


def _guess_unit(source: str, length: float) -> tuple[str, tuple[str | StereoWarning, ...]]:
    unit = "m" if length < MAX_BASELINE else "mm"
    note = (
        f"{source} does not state its unit: the baseline of {length:.4g} was taken to be in "
        f"{unit}; set the calibration unit (--calib-unit) if it is not"
    )
    doubtful = MAX_BASELINE <= length <= _MAX_IN_CENTIMETRES
    return unit, (StereoWarning("scale-uncertain", note) if doubtful else note,)


def _from_q(entries: Entries) -> Matrices:
    q = entries.matrix("Q", 4, 4)
    fixed = np.append(q[:3, :3] - np.diag([1, 1, 0]), q[3, :2])
    if abs(fixed).max() > 1e-6 or abs(q[3, 2]) < 1e-9:
        raise InputError(f"{entries.source} does not hold a Q matrix as stereoRectify makes it")
    # Programs disagree on the sign of the baseline; depth is positive either way.
    focal = abs(q[2, 3])
    return make_projections(focal, focal, -q[0, 3], -q[1, 3], q[3, 3] / q[3, 2], 1 / abs(q[3, 2]))
