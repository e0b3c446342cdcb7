"""The factory calibrations of ZED, OAK and RealSense cameras."""

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, RawCameras, make_projections
from lestereo_gpu.core.pair import VIEWS
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration import values
from lestereo_gpu.io.calibration.entries import Entries
from lestereo_gpu.io.calibration.values import METRES

_ZED_SIZES = {
    "4K": (3840, 2160),
    "QHDPLUS": (3200, 1800),
    "2K": (2208, 1242),
    "FHD": (1920, 1080),
    "FHD1200": (1920, 1200),
    "HD": (1280, 720),
    "SVGA": (960, 600),
    "VGA": (672, 376),
}
_MAX_MODES = 32  # of a RealSense


def zed(entries: Entries, unit: str | None) -> Calibration | None:
    def mode(name: str) -> Calibration:
        pair = [entries.part(f"{side}_CAM_{name}") for side in ("LEFT", "RIGHT")]
        stereo, size = entries.part("STEREO"), _ZED_SIZES[name]
        turn = stereo.each(f"RX_{name}", f"CV_{name}", f"RZ_{name}", default=0)
        offsets = [
            f"{axis}_{name}" if stereo.has(f"{axis}_{name}") else axis for axis in ("TY", "TZ")
        ]
        shift = np.array([-stereo.number("Baseline"), *stereo.each(*offsets, default=0)])
        centres = [camera.each("fx", "fy", "cx", "cy") for camera in pair]
        lenses, terms = pair, ["k1", "k2", "p1", "p2", "k3"]
        if entries.has("LEFT_DISTO.k1"):  # newer cameras have one lens for all modes
            lenses = [entries.part(f"{side}_DISTO") for side in ("LEFT", "RIGHT")]
            terms += ["k4", "k5", "k6"]
        if lenses[0].has("k4") and not lenses[0].has("p1", "p2", "k5", "k6"):
            terms = ["k1", "k2", "k3", "k4"]
        raw = RawCameras(
            VIEWS.map(lambda view: values.pinhole(centres[view], entries.source)),
            VIEWS.map(lambda view: lenses[view].each(*terms, default=0)),
            (cv2.Rodrigues(turn)[0], shift * METRES[unit or "mm"]),
            fisheye=len(terms) == 4,
            size=size,
        )
        return Calibration(entries.source, None, size, raw)

    return _one_of([mode(name) for name in _ZED_SIZES if entries.has(f"LEFT_CAM_{name}.fx")])


def realsense(entries: Entries, unit: str | None) -> Calibration | None:
    def mode(camera: Entries) -> Calibration:
        fx, fy, cx, cy = camera.each("fx", "fy", "ppx", "ppy")
        baseline = abs(entries.number("baseline")) * METRES[unit or "mm"]
        projections = make_projections(fx, fy, cx, cy, 0, baseline)
        return Calibration(entries.source, projections, values.image_size(camera))

    cameras = [entries.part(f"rectified.{index}") for index in range(_MAX_MODES)]
    # Modes that the device lacks are written as zeros.
    return _one_of([mode(camera) for camera in cameras if camera.each("fx", default=0)[0] > 0])


def oak(entries: Entries, unit: str | None) -> Calibration | None:
    if not entries.has("cameraData"):
        return None
    source, listed = entries.source, entries.part("cameraData").sections()
    cameras = {camera.number("0"): camera.part("1") for camera in listed}
    stereo = entries.part("stereoRectificationData")
    sockets = (
        stereo.each("leftCameraSocket", default=1)[0],
        stereo.each("rightCameraSocket", default=2)[0],
    )
    if not cameras.keys() >= set(sockets):
        raise InputError(f"{source} does not hold a left and a right camera")
    pair = [cameras[socket] for socket in sockets]
    links = [camera.part("extrinsics") for camera in pair]
    own = next((v for v in VIEWS if links[v].number("toCameraSocket") == sockets[1 - v]), None)
    if own is None:
        raise InputError(f"{source} does not say how its left camera stands to its right one")
    turn = values.rotation(links[own], "rotationMatrix")
    shift = links[own].part("translation").each("x", "y", "z") * METRES[unit or "cm"]
    fisheye = pair[0].each("cameraType", default=0)[0] == 1
    lenses = [camera.numbers("distortionCoeff", *values.DISTORTION_COUNTS) for camera in pair]
    raw = RawCameras(
        VIEWS.map(lambda view: values.intrinsics(pair[view], "intrinsicMatrix")),
        VIEWS.map(lambda view: lenses[view][:4] if fisheye else lenses[view]),
        (turn.T, -turn.T @ shift) if own else (turn, shift),
        fisheye=bool(fisheye),
        **values.camera_sizes(pair),
    )
    return Calibration(source, None, raw.size, raw)


def _one_of(modes: list[Calibration]) -> Calibration | None:
    if len(modes) < 2:
        return next(iter(modes), None)
    return Calibration(modes[0].source, modes=tuple(modes))
