"""The stages of one match, in order."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lestereo_gpu.costs import prepare_costs
from lestereo_gpu.geometry.coarse import rough_match
from lestereo_gpu.geometry.rectification import Rectified
from lestereo_gpu.geometry.survey import survey
from lestereo_gpu.machine import check_memory
from lestereo_gpu.model import planes
from lestereo_gpu.model.features import grey
from lestereo_gpu.model.mccnn import Network
from lestereo_gpu.optimize.optimizer import Backend, optimize
from lestereo_gpu.optimize.pool import Pool
from lestereo_gpu.optimize.schedule import for_right_view, sized_for, total_effort
from lestereo_gpu.postprocess.confidence import confidence
from lestereo_gpu.postprocess.finish import finish
from lestereo_gpu.progress import Journal
from lestereo_gpu.result import Result
from lestereo_gpu.settings import Settings


@dataclass(frozen=True)
class Tools:
    """What a Matcher keeps warm."""

    backend: Backend
    pool: Pool
    network: Network | None


def match_pair(
    pair: Rectified, settings: Settings, volumes: list[np.ndarray], tools: Tools, journal: Journal
) -> Result:
    left, size, threads = pair.left, pair.left.shape[:2], tools.pool.workers
    settings = sized_for(settings, *size)
    for note in pair.notes:
        journal.note(note)

    with journal.stage("survey"):
        seen = survey(
            left, pair.right, settings, pair.camera.doffs if pair.camera else 0, journal, threads
        )
        right, low, high = seen.right, seen.low, seen.high
        if tools.network is not None:
            check_memory(size[0] * size[1], 4 * size[0] * size[1] * (high - low + 1))

    with journal.stage("rough match"):
        hints, margins = [None, None], None
        if settings.start == "coarse":
            rough = rough_match(grey(left), grey(right), low, high, threads=threads)
            hints, margins = (
                [rough[0].filled(*size, 1), rough[1].filled(*size, -1)],
                rough[0].margins(*size),
            )

    with journal.stage("costs") as report:
        costs = prepare_costs(left, right, low, high, settings, volumes, tools.network, report)

    with journal.stage("left view") as report:
        solution = optimize(costs.view(0, hints[0]), settings, tools.backend, tools.pool, report)

    right_planes = None
    if settings.postprocess:
        with journal.stage("right view") as report:
            view = costs.view(1, hints[1])
            right_planes = optimize(
                view, for_right_view(settings), tools.backend, tools.pool, report
            ).planes

    with journal.stage("post-processing"):
        other = None if right_planes is None else planes.disparities(right_planes)
        final = finish(solution.planes, other, left, (low, high), pair.inside, settings, 1, threads)
        sureness = confidence(final, solution.costs, grey(left), hints[0], margins)

    # Few callers want the right view's map, so it is finished when they first ask.
    finish_right = None
    if right_planes is not None:
        raw, inside = planes.disparities(solution.planes), pair.inside and pair.inside[::-1]
        finish_right = partial(
            finish, right_planes, raw, right, (-high, -low), inside, settings, -1, threads
        )

    return Result(
        disparity=final.disparity, planes=final.planes, valid=final.valid, confidence=sureness,
        left=_eight_bits(left), right=_eight_bits(right), rectified=pair.inside is not None,
        camera=pair.camera, settings=settings, backend=tools.backend.name,
        disparity_range=(low, high), energy=solution.energy, trace=tuple(solution.trace),
        seconds=journal.seconds, warnings=tuple(journal.warnings), notes=tuple(journal.notes),
        _finish_right=finish_right,
    )  # fmt: skip


def stage_efforts(settings: Settings, *, has_volume: bool) -> dict[str, float]:
    """About how long each stage takes, in the unit of `total_effort`."""
    network = {"mccnn-accurate": 600_000, "mccnn-fast": 10_000, "robust+mccnn": 10_000}
    return {
        "survey": 200,
        "rough match": 1200 * (settings.start == "coarse"),
        "costs": 200 + (0 if has_volume else network.get(settings.cost, 0)),
        "left view": total_effort(settings),
        "right view": total_effort(for_right_view(settings)) * settings.postprocess,
        "post-processing": 600,
    }


def _eight_bits(image: np.ndarray) -> np.ndarray:
    return (image + 0.5).astype(np.uint8)
