"""What the entries of each calibration format mean."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, Matrices, RawCameras, Size, projections_of
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration.entries import Entries
from lestereo_gpu.model.pair import VIEWS, Pair

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}

_DISTORTION_COUNTS = (4, 5, 8, 12, 14)
_KITTI_PAIRS = (("P_rect_02", "P_rect_03"), ("P2", "P3"), ("P_rect_00", "P_rect_01"), ("P0", "P1"))


def _spellings(stems: Sequence[str], view: int) -> list[str]:
    """The names under which programs store one camera's matrix."""
    side = ("left", "right")[view]
    ends = str(view + 1), side, side[0]
    return [stem + end for stem in stems for end in ends] + [side + stem for stem in stems]


_MATRICES = [_spellings(("M", "K", "cameraMatrix", "CM", "mtx"), view) for view in (0, 1)]
_DISTORTIONS = [_spellings(("D", "distCoeffs", "dist", "distortion"), view) for view in (0, 1)]


def recognise(entries: Entries) -> Callable[[Entries, str | None], Calibration] | None:
    has_cam0 = entries.has("cam0") and entries.has("baseline", "doffs", "ndisp")
    if has_cam0 or "[" in entries.text("cam0"):
        return middlebury
    if any(all(map(entries.has, pair)) for pair in _KITTI_PAIRS):
        return kitti
    if entries.has("Q", "P1", "R", "T", *_MATRICES[0]):
        return opencv
    return None


def middlebury(entries: Entries, unit: str | None) -> Calibration:
    matrix = _intrinsics(entries, "cam0")
    if entries.has("doffs"):
        doffs = entries.number("doffs")
    else:
        doffs = _intrinsics(entries, "cam1")[0, 2] - matrix[0, 2]
    baseline = entries.number("baseline") * METRES[unit or "mm"]
    (fx, _, cx), (_, fy, cy), _ = matrix
    projections, size = projections_of(fx, fy, cx, cy, doffs, baseline), _size(entries)
    disparities = entries.whole("ndisp")[0] if entries.has("ndisp") else None
    if size and disparities and disparities >= size[0]:
        disparities = None  # ETH3D writes the image width there
    return Calibration(entries.source, projections, size, None, disparities)


def kitti(entries: Entries, unit: str | None) -> Calibration:
    names = next(pair for pair in _KITTI_PAIRS if all(map(entries.has, pair)))
    projections = _projections([entries.matrix(name, 3, 4) for name in names], unit or "m")
    notes = (f"{entries.source}: using KITTI's cameras {names[0][-1]} and {names[1][-1]}",)
    ids = [f"0{name[-1]}" for name in names]
    size = _size(entries, f"S_rect_{ids[0]}")
    if not all(entries.has(f"{name}_{i}") for name in ("S", "K", "D", "R_rect") for i in ids):
        return Calibration(entries.source, projections, size, notes=notes)
    raw = RawCameras(
        VIEWS.map(lambda view: _intrinsics(entries, f"K_{ids[view]}")),
        VIEWS.map(lambda view: entries.numbers(f"D_{ids[view]}", 5)),
        rotations=VIEWS.map(lambda view: _rotation(entries, f"R_rect_{ids[view]}")),
        size=_size(entries, f"S_{ids[0]}"),
    )
    return Calibration(entries.source, projections, size, raw, notes=notes)


def ros(parts: Sequence[Entries], unit: str | None) -> Calibration:
    source = Entries.merged(parts).source
    if len(parts) != 2:
        raise InputError(f"{source}: ROS keeps one camera_info file for each camera, so give both")
    # The right camera is the one whose projection holds the baseline.
    pair = sorted(parts, key=lambda part: abs(part.matrix("projection_matrix", 3, 4)[:2, 3]).sum())
    models = {part.text("distortion_model").lower() or "plumb_bob" for part in pair}
    fisheye = models <= {"equidistant", "fisheye"}
    if not fisheye and not models <= {"plumb_bob", "rational_polynomial"}:
        named = " with ".join(sorted(models))
        raise InputError(f"{source}: the distortion model {named} is unknown")
    size = _size(pair[0])
    if size != _size(pair[1]):
        raise InputError(f"{source}: the two cameras are calibrated for different image sizes")
    counts = (4,) if fisheye else _DISTORTION_COUNTS
    raw = RawCameras(
        VIEWS.map(lambda view: _intrinsics(pair[view], "camera_matrix")),
        VIEWS.map(lambda view: pair[view].numbers("distortion_coefficients", *counts)),
        rotations=VIEWS.map(lambda view: _rotation(pair[view], "rectification_matrix")),
        fisheye=fisheye,
        size=size,
    )
    matrices = [part.matrix("projection_matrix", 3, 4) for part in pair]
    return Calibration(source, _projections(matrices, unit or "m"), size, raw)


def opencv(entries: Entries, unit: str | None) -> Calibration:
    """Any of: lenses with a pose, rectified projections, and a Q matrix."""
    projections = None
    if entries.has("P1") and entries.has("P2"):
        projections = Pair(entries.matrix("P1", 3, 4), entries.matrix("P2", 3, 4))
    elif entries.has("Q"):
        projections = _from_q(entries)
    rectified = projections is not None and entries.has("R1") and entries.has("R2")
    has_lenses = entries.has(*_MATRICES[0], *_MATRICES[1]) or projections is None
    if projections is not None and (rectified or not has_lenses):
        length = abs(projections[1][:2, 3]).max() / max(abs(projections[1][0, 0]), 1e-9)
    else:
        length = np.linalg.norm(entries.numbers("T", 3))

    notes: tuple[str, ...] = ()
    if unit is None:
        unit = "m" if length < 2 else "mm"  # few rigs are wider than 2 m or narrower than 2 mm
        notes = (
            f"{entries.source} does not state its unit: the baseline of {length:.4g} was taken to "
            f"be in {unit}; set the calibration unit if it is not",
        )
    size, raw, metres = _size(entries, "imageSize", "size"), None, METRES[unit]
    if has_lenses:
        raw = RawCameras(
            VIEWS.map(lambda view: _intrinsics(entries, _MATRICES[view])),
            VIEWS.map(lambda view: entries.numbers(_DISTORTIONS[view], *_DISTORTION_COUNTS)),
            None if rectified else (_rotation(entries, "R"), entries.numbers("T", 3) * metres),
            VIEWS.map(lambda view: _rotation(entries, f"R{view + 1}")) if rectified else None,
            size=size,
        )
    projections = projections and _projections(projections, unit)
    return Calibration(entries.source, projections, size, raw, None, notes)


def _from_q(entries: Entries) -> Matrices:
    q = entries.matrix("Q", 4, 4)
    fixed = np.append(q[:3, :3] - np.diag([1, 1, 0]), q[3, :2])
    if abs(fixed).max() > 1e-6 or abs(q[3, 2]) < 1e-9:
        raise InputError(f"{entries.source} does not hold a Q matrix as stereoRectify makes it")
    # Programs disagree on the sign of the baseline; depth is positive either way.
    focal = abs(q[2, 3])
    return projections_of(focal, focal, -q[0, 3], -q[1, 3], q[3, 3] / q[3, 2], 1 / abs(q[3, 2]))


def _projections(matrices: Sequence[np.ndarray], unit: str) -> Matrices:
    return VIEWS.map(lambda view: matrices[view] * [1, 1, 1, METRES[unit]])


def _intrinsics(entries: Entries, names: str | Sequence[str]) -> np.ndarray:
    matrix = entries.matrix(names, 3, 3)
    if min(matrix[0, 0], matrix[1, 1]) <= 0 or matrix[2].tolist() != [0, 0, 1]:
        name = names if isinstance(names, str) else names[0]
        raise InputError(f"{entries.source}: {name} is not of the form [f 0 cx; 0 f cy; 0 0 1]")
    return matrix


def _rotation(entries: Entries, name: str) -> np.ndarray:
    values = entries.numbers(name, 9, 3)
    matrix = values.reshape(3, 3) if len(values) == 9 else cv2.Rodrigues(values)[0]
    if abs(matrix @ matrix.T - np.eye(3)).max() > 0.01:
        raise InputError(f"{entries.source}: {name} is not a rotation")
    return matrix


def _size(entries: Entries, *pair_names: str) -> Size | None:
    for names in (*zip(pair_names), ("image_width", "image_height"), ("width", "height")):
        if entries.has(*names):
            size = entries.whole(*names)
            if len(size) != 2:
                raise InputError(f"{entries.source}: {' and '.join(names)} is not an image size")
            return size[0], size[1]
    return None
