"""The calibrations of public data sets."""

import dataclasses

import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, RawCameras, make_projections
from lestereo_gpu.core.pair import VIEWS
from lestereo_gpu.io.calibration import values
from lestereo_gpu.io.calibration.entries import BARE, Entries
from lestereo_gpu.io.calibration.opencv import opencv
from lestereo_gpu.io.calibration.values import METRES

_KITTI_COLOUR = (("P_rect_02", "P_rect_03"), ("P2", "P3"), ("P_rect_101", "P_rect_103"))
_KITTI_GREY = (("P_rect_00", "P_rect_01"), ("P0", "P1"))


def middlebury(entries: Entries, unit: str | None) -> Calibration | None:
    has_cam0 = entries.has("cam0") and entries.has("baseline", "doffs", "ndisp")
    if not has_cam0 and "[" not in entries.text("cam0"):
        return None
    matrix = values.intrinsics(entries, "cam0")
    if entries.has("doffs"):
        doffs = entries.number("doffs")
    else:
        doffs = values.intrinsics(entries, "cam1")[0, 2] - matrix[0, 2]
    baseline = entries.number("baseline") * METRES[unit or "mm"]
    (fx, _, cx), (_, fy, cy), _ = matrix
    projections, size = (
        make_projections(fx, fy, cx, cy, doffs, baseline),
        values.image_size(entries),
    )
    disparities = entries.whole("ndisp")[0] if entries.has("ndisp") else None
    if size and disparities and disparities >= size[0]:
        disparities = None  # ETH3D writes the image width there
    return Calibration(entries.source, projections, size, None, disparities)


def kitti(entries: Entries, unit: str | None) -> Calibration | None:
    colour, grey = (
        next((_kitti(entries, pair, unit) for pair in pairs if all(map(entries.has, pair))), None)
        for pairs in (_KITTI_COLOUR, _KITTI_GREY)
    )
    return dataclasses.replace(colour, grey=grey) if colour else grey


def _kitti(entries: Entries, names: tuple[str, str], unit: str | None) -> Calibration:
    projections = values.projections([entries.matrix(name, 3, 4) for name in names], unit or "m")
    ids = [name.partition("rect_")[2] or f"0{name[-1]}" for name in names]
    notes = (f"{entries.source}: using the cameras {int(ids[0])} and {int(ids[1])}",)
    if ids[1] == "103" and entries.has("T_103"):
        # DrivingStereo's half-size files keep the full size's focal length in this entry.
        baseline = np.linalg.norm(entries.numbers("T_103", 3)) * METRES[unit or "m"]
        projections.right[0, 3] = projections.left[0, 3] - projections.right[0, 0] * baseline
    size = values.image_size(entries, f"S_rect_{ids[0]}")
    if not all(entries.has(f"{name}_{i}") for name in ("S", "K", "D", "R_rect") for i in ids):
        return Calibration(entries.source, projections, size, notes=notes)
    raw = RawCameras(
        VIEWS.map(lambda view: values.intrinsics(entries, f"K_{ids[view]}")),
        VIEWS.map(lambda view: entries.numbers(f"D_{ids[view]}", 5)),
        rotations=VIEWS.map(lambda view: values.rotation(entries, f"R_rect_{ids[view]}")),
        size=values.image_size(entries, f"S_{ids[0]}"),
    )
    return Calibration(entries.source, projections, size, raw, notes=notes)


def bare_numbers(entries: Entries, unit: str | None) -> Calibration | None:
    """A Q matrix, a camera matrix and then the baseline in metres, or KITTI's projections."""
    if not entries.has(BARE) or len(entries.files) > 1:
        return None
    numbers = entries.numbers(BARE, 16, 10, 24, 48)
    if len(numbers) >= 24:
        rows = enumerate(numbers.reshape(-1, 12))
        named = [(f"P{index}", " ".join(map(str, row))) for index, row in rows]
        return kitti(Entries(entries.source, named), unit)
    if len(numbers) == 16:
        return opencv(Entries(entries.source, [("Q", entries.text(BARE))]), unit)
    matrix = entries.with_entry("K", " ".join(map(str, numbers[:9])))
    (fx, _, cx), (_, fy, cy), _ = values.intrinsics(matrix, "K")
    baseline = numbers[9] * METRES[unit or "m"]
    notes = () if unit else values.doubt_in_metres(numbers[9])
    return Calibration(entries.source, make_projections(fx, fy, cx, cy, 0, baseline), notes=notes)
