"""The stages of one match, in order."""

import contextlib
from collections.abc import Sequence
from typing import Any

from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.errors import DeviceMemoryError, InputError, StereoWarning
from lestereo_gpu.matching.inputs import FREE_TO_CHANGE, Inputs, Reading, read_inputs, remarks
from lestereo_gpu.matching.tools import Tools
from lestereo_gpu.model.maps import Evidence
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.remote import fetched
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.optimize.schedule import sized_for
from lestereo_gpu.results.result import Result
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.costs import costs, usable_layers
from lestereo_gpu.stages.demands import check_room, largest_search
from lestereo_gpu.stages.evidence import weigh_evidence
from lestereo_gpu.stages.frame import RESTART, Frame, Setup
from lestereo_gpu.stages.prior import with_prior
from lestereo_gpu.stages.problem import Problem
from lestereo_gpu.stages.ranges import with_stated_ends
from lestereo_gpu.stages.rectify import rectify
from lestereo_gpu.stages.rough_match import rough_match
from lestereo_gpu.stages.scale import matched_shape, reduced, restored
from lestereo_gpu.stages.second_opinions import second_opinions
from lestereo_gpu.stages.sequence import carry, follow_on
from lestereo_gpu.stages.survey import SURVEY_WARNINGS, survey
from lestereo_gpu.stages.views import Views

Messages = Sequence[str | StereoWarning]


def match_anywhere(inputs: Inputs, settings: Settings, tools: Tools, journal: Journal) -> Result:
    """With `auto`, a pair that does not fit the GPU goes to the CPU."""
    with journal.stage("reading"):
        reading = read_inputs(inputs, settings)
    if reading.prior:  # it is fitted to the rough match, and planes are fitted to it
        start = "coarse" if settings.start == "random" else settings.start
        settings = settings.replace(start=start, rough_fits=settings.rough_fits or 1)
    with journal.stage("setup"):
        (backend, messages, _), network = tools.setup(settings, reading.rasters)

    def match_on(backend: Backend) -> Result:
        problem, setup = pose_problem(reading, settings, backend, journal, messages)
        problem = reduced(problem, backend)._replace(network=network, sources=inputs.files())
        place = () if setup.warp else reading.rasters.left.georeference
        number = (inputs.before.number + 1) % RESTART if inputs.before else 0
        return solve(problem._replace(georeference=place), setup, number, backend, journal)

    try:
        return match_on(backend)
    except DeviceMemoryError as error:
        cause = str(error)  # the error itself would keep the device's arrays alive
    backend.close()
    if settings.backend != "auto":
        raise InputError(f"{cause}: use the cpu backend (--backend cpu), or a smaller --scale")
    journal.tell(StereoWarning("gpu-memory", f"{cause}, so the CPU matches this pair"))
    with contextlib.closing(CpuBackend(settings)) as cpu:
        cpu.setup()
        return match_on(cpu)


def pose_problem(
    reading: Reading, settings: Settings, backend: Backend, journal: Journal, messages: Messages
) -> tuple[Problem, Setup]:
    """The quick stages, which refuse or warn before the long work."""
    volumes, shape = reading.volumes, reading.rasters.left.shape
    if volumes and settings.scale < 1:
        raise InputError("a cost volume is of the images' own size, so it cannot go with --scale")
    backend.check_room(shape, largest_search(shape, settings), settings.scale)
    with journal.stage("rectify"):
        given = backend.photos(reading.rasters)
        told = *messages, *reading.notes, *remarks(given, bool(volumes))
    if reading.before:
        with journal.stage("survey"):
            if followed := follow_on(reading.before, given, backend, journal):
                (photos, sequel), setup = followed, reading.before.setup
                journal.tell(*told, *setup.notes)
                ours = {name: getattr(settings, name) for name in FREE_TO_CHANGE}
                setup = setup._replace(settings=setup.settings.replace(**ours))
                return _problem(photos, setup)._replace(sequel=sequel), setup
    with journal.stage("rectify"):
        pair = rectify(given, reading.cameras, reading.rectify, backend)
        if volumes and pair.warp:
            raise InputError("a cost volume is for a rectified pair, but this one is raw")
    with journal.stage("survey"):
        stated = pair.max_disparity if reading.max_disparity is None else reading.max_disparity
        shape = pair.photos.left.shape
        settings = sized_for(settings, *matched_shape(shape, settings))
        settings = with_stated_ends(settings, stated, volumes, shape[1], journal)
        layers = [
            usable_layers(one, view, given, settings, journal) for view, one in enumerate(volumes)
        ]
        journal.tell(*told, *pair.notes)  # only now, so that bad input ends in one line
        photos, span, offset = survey(pair, settings, backend, journal)
        narrowed = Range(*(end * settings.scale for end in span))
        check_room(matched_shape(shape, settings), narrowed, settings)
    is_sound = not {warning.code for warning in journal.warnings} & SURVEY_WARNINGS
    setup = Setup(
        reading.given, settings, pair.camera, pair.warp, pair.notes, offset, span, is_sound
    )
    return _problem(photos, setup)._replace(volumes=layers, prior=reading.prior), setup


def _problem(photos: Pair[Photo], setup: Setup) -> Problem:
    return Problem(photos, setup.span, setup.settings, setup.camera, setup.warp)


def solve(
    problem: Problem, setup: Setup, number: int, backend: Backend, journal: Journal
) -> Result:
    settings, right, right_labels = problem.settings, None, None
    with journal.stage("rough match") as report:
        if rough := rough_match(problem, backend, report):
            problem = with_prior(problem.starting_from(rough, backend), backend, journal)
    with journal.stage("costs") as report:
        both, tracks, earlier = carry(problem, costs(problem, backend, report), backend, journal)
        views = Views(both, settings, backend)
    with journal.stage("left view") as report:
        left = views.left(report)
    if settings.postprocess:
        with journal.stage("right view") as report:
            right, right_labels = views.right(report)
    del views, both  # what follows needs the room
    with journal.stage("post-processing"):
        raw, raw_right = problem.raw_maps(left.labels.planes, right, backend)
        maps = backend.postprocess(raw._replace(earlier=earlier), settings)
    if settings.second_opinions and settings.postprocess:
        with journal.stage("second opinions") as report:
            maps = second_opinions(problem, maps, backend, report)
    with journal.stage("evidence"):
        evidence = weigh_evidence(problem, maps, backend, journal)
        labels = Pair(left.labels, right_labels)
        has_patterns = bool(rough and rough.left.period is not None)
        frame = Frame(number, setup, tracks, labels, evidence.maps.planes, has_patterns)
        evidence, raw_right, frame = backend.kept((evidence, raw_right, frame))
        arrays = _at_full_size(evidence, problem, setup, backend)
    if backend.counts and (dropped := backend.counts["dropped_moves"]):
        journal.tell(f"{dropped} moves were dropped, because their cuts reached the bound on work")

    return Result(
        **arrays,
        rectified=problem.warp is not None,
        camera=setup.camera,
        settings=settings,
        backend=backend.name,
        cuts=backend.cuts,
        device=backend.counts and dict(backend.counts),
        disparity_range=(int(setup.span.low), int(setup.span.high)),
        energy=left.trace[-1]["energy"],
        trace=left.trace,
        seconds=journal.seconds,
        warnings=tuple(journal.warnings),
        notes=tuple(journal.notes),
        _evidence=evidence,
        _raw_right=raw_right,
        _frame=frame,
        _sources=problem.sources,
        _georeference=problem.georeference,
    )


def _at_full_size(
    evidence: Evidence, problem: Problem, setup: Setup, backend: Backend
) -> dict[str, Any]:
    """The Result's arrays."""
    planes, disparity, valid, _ = evidence.maps
    images, present = evidence.images, evidence.present
    if full := problem.full:
        images, present = backend.on_host((full.map(backend.picture), full.left.present))
        planes, disparity, valid = restored(
            fetched(planes), fetched(valid), images.left, setup.span, setup.settings
        )
        valid = valid if present is None else valid & present
    maps = {"planes": planes, "disparity": disparity, "valid": valid}
    return {**maps, **images._asdict(), "_present": present}
