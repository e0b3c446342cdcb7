"""The stages of one match, in order. Their names in quotes are those of `run.json`."""

import numpy as np

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.device.base import Device
from lestereo_gpu.errors import InputError
from lestereo_gpu.expansion.schedule import fit_to_size
from lestereo_gpu.matching.assembly import assemble_result
from lestereo_gpu.matching.backend import Backend
from lestereo_gpu.matching.estimates import check_host_memory
from lestereo_gpu.matching.inputs import Reading, describe_masks
from lestereo_gpu.results.result import Result
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import Evidence
from lestereo_gpu.stages.costs import matching_costs, usable_layers
from lestereo_gpu.stages.ensemble import match_ensemble
from lestereo_gpu.stages.expansion_moves import pose_views, solve_views
from lestereo_gpu.stages.images import load_images
from lestereo_gpu.stages.mccnn import Network
from lestereo_gpu.stages.postprocess import postprocess
from lestereo_gpu.stages.preflight import preflight
from lestereo_gpu.stages.prior import fit_prior, restore_prior
from lestereo_gpu.stages.ranges import with_stated_ends
from lestereo_gpu.stages.rectify import Rectified, rectify
from lestereo_gpu.stages.scale import matched_shape, resize_pair
from lestereo_gpu.stages.sequence import hand_on, steady_frame
from lestereo_gpu.stages.sgm import fit_targets, match_for_start
from lestereo_gpu.stages.texture_check import check_texture


def match_pair(
    reading: Reading,
    settings: Settings,
    backend: Backend,
    network: Network | None,
    journal: Journal,
) -> Result:
    device, optimizer, before = backend.device, backend.optimizer, reading.before
    with journal.stage("rectify"):
        photos = load_images(device, reading.rasters)
        rectified = rectify(device, photos, reading.rig, reading.geometry)
        geometry = rectified.geometry
    with journal.stage("survey"):
        settings, volumes = _complete_inputs(device, rectified, reading, settings, journal)
        # These come only now, so that bad input ends in one line.
        journal.tell(*backend.messages, *reading.notes, *describe_masks(photos))
        full, faults = preflight(device, rectified, settings, journal)
        pair = resize_pair(device, full, matched_shape(full.shape, settings))
        check_host_memory(pair.shape, pair.disparity_range, settings)
    with journal.stage("costs") as report:
        costs = matching_costs(device, pair, settings, volumes, network, report)
    with journal.stage("rough match") as report:
        sgm = match_for_start(device, pair, costs.left, settings, network, report)
        pair, prior = fit_prior(device, pair, reading.prior, geometry.warp, sgm, settings, journal)
        views = pose_views(pair, costs, fit_targets(device, sgm, prior), settings)
    raw = solve_views(device, optimizer, views, sgm, settings, journal)  # "left view", "right view"
    with journal.stage("post-processing"):
        matched = postprocess(device, pair, raw.left, raw.right, settings)
    if settings.second_opinions and settings.postprocess:
        with journal.stage("second opinions") as report:
            first = pair, costs, prior, matched
            matched = match_ensemble(device, optimizer, *first, settings, report)
    with journal.stage("evidence"):
        matched = steady_frame(device, pair, matched, costs.left, before, settings, journal)
        matched, guessed = check_texture(device, pair, matched, costs.left, sgm, faults, journal)
        matched = restore_prior(device, pair, matched, guessed, views)
        robust = costs.left if settings.cost == "robust" else None
        evidence = Evidence(pair, matched, guessed, robust, sgm and sgm.left)
        state = hand_on(before, reading.given, None if faults else geometry, full, matched)
        return assemble_result(
            reading, geometry, full, raw, evidence, state, settings, backend, journal
        )


def _complete_inputs(
    device: Device, rectified: Rectified, reading: Reading, settings: Settings, journal: Journal
) -> tuple[Settings, list[np.ndarray]]:
    """The settings for the rectified pair, and the layers of the user's volumes that they cover."""
    (images, geometry, _), volumes = rectified, reading.volumes
    if volumes and geometry.warp:
        raise InputError("a cost volume is for a rectified pair, but this one is raw")
    stated = geometry.max_disparity if reading.max_disparity is None else reading.max_disparity
    settings = fit_to_size(settings, *matched_shape(images.left.shape, settings))
    settings = with_stated_ends(settings, stated, volumes, images.left.shape[1], journal)
    numbered = enumerate(volumes)
    return settings, [
        usable_layers(device, one, v, images, settings, journal) for v, one in numbered
    ]
