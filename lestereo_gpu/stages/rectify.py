"""Brings matching points into the same row: by a calibration, or else by the pair's own matches."""

from typing import NamedTuple

from lestereo_gpu.cameras.calibration import Baseline, Calibration
from lestereo_gpu.cameras.self_calibration import NoGeometryError
from lestereo_gpu.core.forks import delaying_forks
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.device.base import Device
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.stages.geometry import (
    Geometry,
    Rig,
    apply_calibration,
    fit_to_matches,
    misfit_warning,
)
from lestereo_gpu.stages.images import remap_images
from lestereo_gpu.stages.rows import Rows, check_rows
from lestereo_gpu.stages.types import Image


class Rectified(NamedTuple):
    images: Pair[Image]
    geometry: Geometry  # with a `misfit` if the rows still do not agree
    rows: Rows


@delaying_forks()
def rectify(
    device: Device, photos: Pair[Image], rig: Rig, known: Geometry | None = None
) -> Rectified:
    """A geometry that is `known` from another pair of the same rig is applied without a new fit."""

    def apply(geometry: Geometry) -> Rectified | None:
        warp = geometry.warp
        if not warp and photos.left.shape != photos.right.shape:
            return None
        images = remap_images(device, photos, warp.rectifiers) if warp else photos
        return Rectified(images, geometry, check_rows(device, images, rig.may_adjust))

    found, reason = apply(known or apply_calibration(photos, rig)), ""
    may_fit = rig.may_adjust and rig.raw is None and not rig.has_truth
    if may_fit and not isinstance(rig.cameras, Calibration) and (not found or found.rows.problem):
        try:
            found = apply(fit_to_matches(photos, rig))
        except NoGeometryError as error:
            found, reason = apply(apply_calibration(photos, rig)), str(error)
    if found is None:
        sizes = " and ".join("{1}x{0}".format(*photo.shape) for photo in photos)
        cause = f"they cannot be rectified: {reason}" if reason else "rectifying them is off"
        raise InputError(f"the images differ in size, {sizes}, and {cause}")
    if isinstance(rig.cameras, Baseline) and not found.geometry.camera and not reason:
        raise InputError("depth needs the focal length too (--focal): the photos do not tell it")
    return found._replace(geometry=_with_misfit(found.geometry, found.rows.problem, reason))


def _with_misfit(geometry: Geometry, problem: str | None, reason: str) -> Geometry:
    if geometry.misfit or not problem:
        return geometry
    if geometry.warp and geometry.warp.source:
        return geometry._replace(misfit=misfit_warning(geometry.warp.source, problem))
    if geometry.warp:
        advice = "the lenses may distort too much, so calibrate them (lestereo-gpu calibrate)"
    else:
        advice = (
            f"its matches cannot rectify the pair, since {reason}" if reason else geometry.remedy
        )
    return geometry._replace(misfit=StereoWarning("not-rectified", f"{problem}: {advice}"))
