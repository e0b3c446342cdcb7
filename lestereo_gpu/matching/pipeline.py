"""The stages of one match, in order."""

import contextlib
from collections.abc import Sequence

from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.errors import DeviceMemoryError, InputError, StereoWarning
from lestereo_gpu.matching.inputs import Inputs, Reading, read_inputs, remarks
from lestereo_gpu.matching.tools import Tools
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.optimize.schedule import sized_for
from lestereo_gpu.results.result import Result
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.costs import costs, usable_layers
from lestereo_gpu.stages.demands import check_room, largest_search
from lestereo_gpu.stages.evidence import weigh_evidence
from lestereo_gpu.stages.prior import with_prior
from lestereo_gpu.stages.problem import Problem
from lestereo_gpu.stages.ranges import with_stated_ends
from lestereo_gpu.stages.rectify import rectify
from lestereo_gpu.stages.rough_match import rough_match
from lestereo_gpu.stages.second_opinions import second_opinions
from lestereo_gpu.stages.survey import survey
from lestereo_gpu.stages.views import Views


def match_anywhere(inputs: Inputs, settings: Settings, tools: Tools, journal: Journal) -> Result:
    """With `auto`, a pair that does not fit the GPU goes to the CPU."""
    with journal.stage("reading"):
        reading = read_inputs(inputs)
    with journal.stage("setup"):
        (backend, messages, _), network = tools.setup(settings, reading.rasters)

    def match_on(backend: Backend) -> Result:
        problem = pose_problem(reading, settings, backend, journal, messages)
        return solve(problem._replace(network=network, sources=inputs.files()), backend, journal)

    try:
        return match_on(backend)
    except DeviceMemoryError as error:
        cause = str(error)  # the error itself would keep the device's arrays alive
    backend.close()
    if settings.backend != "auto":
        raise InputError(f"{cause}: use the cpu backend, or smaller images")
    journal.tell(StereoWarning("gpu-memory", f"{cause}, so the CPU matches this pair"))
    with contextlib.closing(CpuBackend(settings)) as cpu:
        cpu.setup()
        return match_on(cpu)


def pose_problem(
    reading: Reading,
    settings: Settings,
    backend: Backend,
    journal: Journal,
    messages: Sequence[str | StereoWarning],
) -> Problem:
    """The quick stages, which refuse or warn before the long work."""
    volumes, shape = reading.volumes, reading.rasters.left.shape
    backend.check_room(shape, largest_search(shape, settings))
    with journal.stage("rectify"):
        photos = backend.photos(reading.rasters)
        pair = rectify(photos, reading.cameras, reading.rectify, backend)
        if volumes and pair.warp:
            raise InputError("a cost volume is for a rectified pair, but this one is raw")
    with journal.stage("survey"):
        stated = pair.max_disparity if reading.max_disparity is None else reading.max_disparity
        shape = pair.photos.left.shape
        settings = with_stated_ends(sized_for(settings, *shape), stated, volumes, shape[1], journal)
        layers = [
            usable_layers(one, view, photos, settings, journal) for view, one in enumerate(volumes)
        ]
        # Only now, so that bad input ends in one line.
        journal.tell(*messages, *reading.notes, *remarks(photos, bool(volumes)), *pair.notes)
        photos, span = survey(pair, settings, backend, journal)
        check_room(shape, span, settings)
    return Problem(photos, span, settings, pair.camera, pair.warp, layers, prior=reading.prior)


def solve(problem: Problem, backend: Backend, journal: Journal) -> Result:
    settings, right = problem.settings, None
    with journal.stage("rough match") as report:
        if rough := rough_match(problem, backend, report):
            problem = with_prior(problem.starting_from(rough, backend), backend, journal)
    with journal.stage("costs") as report:
        views = Views(costs(problem, backend, report), settings, backend)
    with journal.stage("left view") as report:
        left = views.left(report)
    if settings.postprocess:
        with journal.stage("right view") as report:
            right = views.right(report)
    del views  # what follows needs the room
    with journal.stage("post-processing"):
        raw, raw_right = problem.raw_maps(left.planes, right, backend)
        maps = backend.postprocess(raw, settings)
    if settings.second_opinions and settings.postprocess:
        with journal.stage("second opinions") as report:
            maps = second_opinions(problem, maps, backend, report)
    with journal.stage("evidence"):
        evidence = weigh_evidence(problem, maps, backend, journal)
        evidence, raw_right = backend.kept((evidence, raw_right))
    if backend.counts and (dropped := backend.counts["dropped_moves"]):
        journal.tell(f"{dropped} moves were dropped, because their cuts reached the bound on work")

    return Result(
        disparity=evidence.maps.disparity,
        planes=evidence.maps.planes,
        valid=evidence.maps.valid,
        left=evidence.images.left,
        right=evidence.images.right,
        rectified=problem.warp is not None,
        camera=problem.camera,
        settings=settings,
        backend=backend.name,
        cuts=backend.cuts,
        device=backend.counts and dict(backend.counts),
        disparity_range=(int(problem.span.low), int(problem.span.high)),
        energy=left.trace[-1]["energy"],
        trace=left.trace,
        seconds=journal.seconds,
        warnings=tuple(journal.warnings),
        notes=tuple(journal.notes),
        _evidence=evidence,
        _raw_right=raw_right,
        _sources=problem.sources,
    )
