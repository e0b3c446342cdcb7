"""Makes a Result of what the stages give, at the size of the images."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.machine import worker_count
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device, Shape
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.matching.backend import Backend
from lestereo_gpu.matching.inputs import Reading
from lestereo_gpu.results.findings import Deferred
from lestereo_gpu.results.result import Result
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import Evidence, confidence
from lestereo_gpu.stages.expansion_moves import RawPlanes
from lestereo_gpu.stages.geometry import Geometry
from lestereo_gpu.stages.images import to_picture
from lestereo_gpu.stages.postprocess import postprocess
from lestereo_gpu.stages.scale import enlarge_map, enlarge_values, hold_range
from lestereo_gpu.stages.sequence import TemporalState
from lestereo_gpu.stages.types import StereoPair

_ARRAYS = ("planes", "disparity", "valid", "left", "right", "_mask")


def assemble_result(
    reading: Reading,
    geometry: Geometry,
    full: StereoPair,
    raw: RawPlanes,
    evidence: Evidence,
    state: TemporalState,
    settings: Settings,
    backend: Backend,
    journal: Journal,
) -> Result:
    """`full` is the pair before `scale` reduced it."""
    device, full = backend.device, hold_range(full, evidence.pair)
    maps = enlarge_map(device, evidence.map, full, settings)
    pictures = full.images.map(lambda image: to_picture(device, image))
    kept = device.keep((maps, pictures, full.images.left.mask, evidence, raw[:2], state))
    maps, pictures, mask, evidence, raw_planes, state = kept
    later = functools.partial(Deferred, _derive, evidence, settings)
    arrays: dict[str, Any] = dict(zip(_ARRAYS, (*maps, *pictures, mask), strict=True))
    arrays["_confidence"] = later(_confidence, full.shape, mask)
    arrays["_right_disparity"] = raw.right and later(_right_view, full.shape, raw_planes, settings)

    trace = raw.solution.trace
    counts = dict(backend.gpu.stream.counts) if backend.gpu else None
    if counts and (bounded := counts["bounded_cuts"]):
        journal.tell(f"{bounded} cuts reached the bound on work, and kept what they had proved")
    return Result(
        **arrays,
        rectified=geometry.warp is not None,
        camera=geometry.camera,
        settings=settings,
        backend="cuda" if backend.gpu else "cpu",
        cuts=backend.cuts,
        device=counts,
        disparity_range=(int(full.disparity_range.low), int(full.disparity_range.high)),
        energy=trace[-1]["energy"],
        trace=tuple(trace),
        seconds=journal.seconds,
        warnings=tuple(journal.warnings),
        notes=tuple(journal.notes),
        _sources=reading.files,
        _georeference=() if geometry.warp else reading.rasters.left.georeference,
        _warp=geometry.warp,
        _evidence=evidence,
        _state=state,
    )


def _derive(
    evidence: Evidence, settings: Settings, stage: Callable[..., Array], *more: Any
) -> Array:
    """Runs a stage after the match: on the arrays' GPU if it has room, and else on the CPU."""
    with contextlib.closing(CpuDevice(worker_count(settings))) as cpu:
        return evidence.guessed.derive(stage, evidence, *more) or stage(cpu, evidence, *more)


def _confidence(device: Device, evidence: Evidence, shape: Shape, mask: Array | None) -> Array:
    found = confidence(device, evidence)
    return found if found.shape == shape else enlarge_values(device, found, shape, 1, mask)


def _right_view(
    device: Device, evidence: Evidence, shape: Shape, raw: tuple[Array, Array], settings: Settings
) -> Array:
    found = postprocess(device, evidence.pair, raw[1], raw[0], settings, view=1).disparity
    return enlarge_values(device, found, shape, -shape[1] / found.shape[1])
