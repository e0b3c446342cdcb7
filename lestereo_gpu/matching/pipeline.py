"""The stages of one match, in order. Their names in quotes are those of `run.json`."""

from typing import Any

import numpy as np

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.device.base import Device
from lestereo_gpu.errors import InputError
from lestereo_gpu.expansion.schedule import fit_to_size
from lestereo_gpu.matching.backend import Backend
from lestereo_gpu.matching.estimates import check_host_memory
from lestereo_gpu.matching.inputs import Reading, describe_masks
from lestereo_gpu.results.result import Result
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import Evidence
from lestereo_gpu.stages.costs import matching_costs, usable_layers
from lestereo_gpu.stages.ensemble import match_ensemble
from lestereo_gpu.stages.expansion_moves import RawPlanes, pose_views, solve_views
from lestereo_gpu.stages.images import load_images, to_picture
from lestereo_gpu.stages.mccnn import Network
from lestereo_gpu.stages.postprocess import postprocess
from lestereo_gpu.stages.preflight import preflight
from lestereo_gpu.stages.prior import fit_prior, restore_prior
from lestereo_gpu.stages.ranges import with_stated_ends
from lestereo_gpu.stages.rectify import Rectified, apply_geometry, rectify
from lestereo_gpu.stages.scale import enlarge_map, hold_range, matched_shape, resize_pair
from lestereo_gpu.stages.sequence import TemporalState, steady_frame
from lestereo_gpu.stages.sgm import fit_targets, match_for_start
from lestereo_gpu.stages.texture_check import check_texture
from lestereo_gpu.stages.types import StereoPair


def match_pair(
    reading: Reading,
    settings: Settings,
    backend: Backend,
    network: Network | None,
    journal: Journal,
) -> Result:
    device, optimizer, before = backend.device, backend.optimizer, reading.before
    with journal.stage("rectify"):
        images = load_images(device, reading.rasters)
        if before and before.geometry:
            rectified = apply_geometry(device, images, before.geometry)
        else:
            rectified = rectify(device, images, reading.cameras, reading.rectify)
    with journal.stage("survey"):
        settings, volumes = _complete_inputs(device, rectified, reading, settings, journal)
        # These come only now, so that bad input ends in one line.
        journal.tell(*backend.messages, *reading.notes, *describe_masks(images))
        full, faults = preflight(device, rectified, settings, journal)
        pair = resize_pair(device, full, matched_shape(full.shape, settings))
        check_host_memory(pair.shape, pair.disparity_range, settings)
    with journal.stage("costs") as report:
        costs = matching_costs(device, pair, settings, volumes, network, report)
    with journal.stage("rough match") as report:
        sgm = match_for_start(device, pair, costs.left, settings, network, report)
        warp = rectified.geometry.warp
        pair, prior = fit_prior(device, pair, reading.prior, warp, sgm, settings, journal)
        views = pose_views(pair, costs, fit_targets(device, sgm, prior), settings)
    raw = solve_views(device, optimizer, views, sgm, settings, journal)  # "left view", "right view"
    with journal.stage("post-processing"):
        matched = postprocess(device, pair, raw.left, raw.right, settings)
    if settings.second_opinions and settings.postprocess:
        with journal.stage("second opinions") as report:
            matched = match_ensemble(device, optimizer, pair, costs, matched, settings, report)
    with journal.stage("evidence"):
        matched = steady_frame(device, pair, matched, costs.left, before, settings, journal)
        matched, guessed = check_texture(device, pair, matched, costs.left, sgm, faults, journal)
        matched = restore_prior(device, pair, matched, guessed, views)
        robust = costs.left if settings.cost == "robust" else None
        evidence = Evidence(pair, matched, guessed, robust, sgm and sgm.left)
        geometry, number = (
            None if faults else rectified.geometry,
            before.number + 1 if before else 0,
        )
        state = TemporalState(
            number, reading.given, geometry, full.images.left.thumbnail, matched.planes
        )
        fields = _result_arrays(device, full, evidence, raw, state, settings)
    return _result(fields, reading, rectified, raw, settings, backend, journal)


def _complete_inputs(
    device: Device, rectified: Rectified, reading: Reading, settings: Settings, journal: Journal
) -> tuple[Settings, list[np.ndarray]]:
    """The settings for the rectified pair, and the layers of the user's volumes that they cover."""
    (images, geometry), volumes = rectified, reading.volumes
    if volumes and geometry.warp:
        raise InputError("a cost volume is for a rectified pair, but this one is raw")
    stated = geometry.max_disparity if reading.max_disparity is None else reading.max_disparity
    settings = fit_to_size(settings, *matched_shape(images.left.shape, settings))
    settings = with_stated_ends(settings, stated, volumes, images.left.shape[1], journal)
    numbered = enumerate(volumes)
    return settings, [
        usable_layers(device, one, v, images, settings, journal) for v, one in numbered
    ]


def _result_arrays(
    device: Device,
    full: StereoPair,
    evidence: Evidence,
    raw: RawPlanes,
    state: TemporalState,
    settings: Settings,
) -> dict[str, Any]:
    """The fields of the Result that come from the device, at the size of the images."""
    full = hold_range(full, evidence.pair)
    planes, disparity, valid = enlarge_map(device, evidence.map, full, settings)
    fields = {
        **{"planes": planes, "disparity": disparity, "valid": valid},
        **full.images.map(lambda image: to_picture(device, image))._asdict(),
        "disparity_range": (int(full.disparity_range.low), int(full.disparity_range.high)),
        **{"_present": full.images.left.mask, "_evidence": evidence, "_state": state},
        "_raw_planes": raw.right and (raw.left, raw.right),
    }
    return dict(zip(fields, device.keep(tuple(fields.values())), strict=True))


def _result(
    fields: dict[str, Any],
    reading: Reading,
    rectified: Rectified,
    raw: RawPlanes,
    settings: Settings,
    backend: Backend,
    journal: Journal,
) -> Result:
    counts, geometry = dict(backend.gpu.stream.counts) if backend.gpu else None, rectified.geometry
    if counts and (dropped := counts["dropped_moves"]):
        journal.tell(f"{dropped} moves were dropped, because their cuts reached the bound on work")
    return Result(
        **fields,
        rectified=geometry.warp is not None,
        camera=geometry.camera,
        settings=settings,
        backend="cuda" if backend.gpu else "cpu",
        cuts=backend.cuts,
        device=counts,
        energy=raw.trace[-1]["energy"],
        trace=tuple(raw.trace),
        seconds=journal.seconds,
        warnings=tuple(journal.warnings),
        notes=tuple(journal.notes),
        _sources=reading.files,
        _georeference=() if geometry.warp else reading.rasters.left.georeference,
    )
