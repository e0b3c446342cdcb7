"""The stages of one match, in order."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lestereo_gpu import opinions
from lestereo_gpu.costs import prepare_costs
from lestereo_gpu.geometry.coarse import rough_from_volume, rough_match
from lestereo_gpu.geometry.rectification import Rectified
from lestereo_gpu.geometry.survey import survey
from lestereo_gpu.machine import check_memory
from lestereo_gpu.model import planes
from lestereo_gpu.model.features import grey
from lestereo_gpu.model.mccnn import Network
from lestereo_gpu.optimize.optimizer import Backend, Solution, optimize
from lestereo_gpu.optimize.pool import Pool
from lestereo_gpu.optimize.schedule import for_right_view, sized_for, total_effort
from lestereo_gpu.postprocess.confidence import confidence
from lestereo_gpu.postprocess.finish import Finished, finish
from lestereo_gpu.progress import Journal
from lestereo_gpu.result import Result
from lestereo_gpu.settings import Settings


@dataclass(frozen=True)
class Tools:
    """What a Matcher keeps warm."""

    backend: Backend
    pool: Pool
    network: Network | None


@dataclass(frozen=True)
class _Solved:
    raw: Solution
    final: Finished
    # Not every caller wants these two, so they are made when first asked for.
    judge: Callable[[Finished], np.ndarray]
    finish_right: Callable[[], Finished] | None


def match_pair(
    pair: Rectified, settings: Settings, volumes: list[np.ndarray], tools: Tools, journal: Journal
) -> Result:
    height, width = pair.left.shape[:2]
    settings = sized_for(settings, height, width)
    for note in pair.notes:
        journal.note(note)

    with journal.stage("survey"):
        doffs = pair.camera.doffs if pair.camera else 0
        seen = survey(pair.left, pair.right, settings, doffs, journal, tools.pool.workers)
        pair, span = dataclasses.replace(pair, right=seen.right), (seen.low, seen.high)
        if tools.network is not None:
            check_memory(height * width, 4 * height * width * (seen.high - seen.low + 1))

    solved = _solve(pair, span, settings, volumes, tools, journal)
    final = solved.final
    if settings.second_opinions and settings.postprocess:
        with journal.stage("second opinions") as report:
            voted = opinions.vote(
                [final.planes, *_second_opinions(pair, span, settings, tools, report)]
            )
            final = dataclasses.replace(final, planes=voted, disparity=planes.clip(voted, *span))

    return Result(
        disparity=final.disparity, planes=final.planes, valid=final.valid,
        left=_eight_bits(pair.left), right=_eight_bits(pair.right), camera=pair.camera,
        rectified=pair.inside is not None, settings=settings, backend=tools.backend.name,
        disparity_range=span, energy=solved.raw.energy, trace=tuple(solved.raw.trace),
        seconds=journal.seconds, warnings=tuple(journal.warnings), notes=tuple(journal.notes),
        _judge=partial(solved.judge, final), _finish_right=solved.finish_right,
    )  # fmt: skip


def _solve(
    pair: Rectified,
    span: tuple[int, int],
    settings: Settings,
    volumes: list[np.ndarray],
    tools: Tools,
    journal: Journal,
) -> _Solved:
    left, right, threads = pair.left, pair.right, tools.pool.workers
    size = len(left), left.shape[1]
    hints: list[np.ndarray | None] = [None, None]
    margins = right_planes = finish_right = None

    with journal.stage("rough match"):
        if settings.start == "coarse":
            if volumes:
                rough = rough_from_volume(volumes[0], span[0])
            else:
                rough = rough_match(grey(left), grey(right), *span, threads=threads)
            hints = [rough[0].filled(*size, 1), rough[1].filled(*size, -1)]
            margins = rough[0].margins(*size)

    with journal.stage("costs") as report:
        costs = prepare_costs(left, right, *span, settings, volumes, tools.network, report)

    with journal.stage("left view") as report:
        raw = optimize(costs.view(0, hints[0]), settings, tools.backend, tools.pool, report)

    if settings.postprocess:
        with journal.stage("right view") as report:
            if settings.right_iterations == 0 and hints[1] is not None:
                right_planes = planes.level(np.nan_to_num(hints[1]))
            else:
                view, lighter = costs.view(1, hints[1]), for_right_view(settings)
                right_planes = optimize(view, lighter, tools.backend, tools.pool, report).planes
        finish_right = partial(
            finish, right_planes, planes.disparities(raw.planes), right, (-span[1], -span[0]),
            pair.inside and pair.inside[::-1], settings, -1, threads,
        )  # fmt: skip

    with journal.stage("post-processing"):
        other = None if right_planes is None else planes.disparities(right_planes)
        final = finish(raw.planes, other, left, span, pair.inside, settings, 1, threads)

    cues: dict[str, Any] = {
        "costs": raw.costs,
        "grey": grey(left),
        "rough": hints[0],
        "margin": margins,
    }
    return _Solved(
        raw, final, partial(confidence, **cues, inside=pair.inside and pair.inside[0]), finish_right
    )


def _second_opinions(
    pair: Rectified,
    span: tuple[int, int],
    settings: Settings,
    tools: Tools,
    report: Callable[[float], None],
) -> list[np.ndarray]:
    ways, found, done = opinions.other_ways(settings, *pair.left.shape[:2]), [], 0
    total, tools = sum(factor**2 for factor, _ in ways), dataclasses.replace(tools, network=None)
    for factor, other in ways:

        def progress(_: str, share: float, done: int = done, part: int = factor**2) -> None:
            report((done + share * part) / total)

        images = Rectified(
            opinions.enlarge(pair.left, factor), opinions.enlarge(pair.right, factor)
        )
        journal = Journal(progress, stage_efforts(other, has_volume=False))
        solved = _solve(images, (span[0] * factor, span[1] * factor), other, [], tools, journal)
        found.append(opinions.reduce(solved.final.planes, factor))
        done += factor**2
    return found


def stage_efforts(settings: Settings, *, has_volume: bool) -> dict[str, float]:
    """About how long each stage takes, in the unit of `total_effort`."""
    network = {"mccnn-accurate": 600_000, "mccnn-fast": 10_000, "robust+mccnn": 10_000}
    left, both = total_effort(settings), settings.postprocess
    return {
        "survey": 200,
        "rough match": 1200 * (settings.start == "coarse"),
        "costs": 200 + (0 if has_volume else network.get(settings.cost, 0)),
        "left view": left,
        "right view": total_effort(for_right_view(settings)) * both,
        "post-processing": 600,
        "second opinions": 10 * left * (settings.second_opinions and both),
    }


def _eight_bits(image: np.ndarray) -> np.ndarray:
    return (image + 0.5).astype(np.uint8)
