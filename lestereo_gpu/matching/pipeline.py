"""The stages of one match, in order."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lestereo_gpu.backends.cpu.pool import Pool
from lestereo_gpu.backends.cpu.postprocess import Finished, finish
from lestereo_gpu.backends.mccnn import Network
from lestereo_gpu.cameras.calibration import Both
from lestereo_gpu.cameras.rectification import Rectified
from lestereo_gpu.model import planes
from lestereo_gpu.model.features import grey
from lestereo_gpu.optimize.optimizer import Backend, Solution, optimize
from lestereo_gpu.optimize.schedule import for_right_view, sized_for, total_effort
from lestereo_gpu.results.result import Result
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.runtime.machine import check_memory
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages import second_opinions as opinions
from lestereo_gpu.stages.costs import Costs, prepare_costs, starts_from_network
from lestereo_gpu.stages.cues import Evidence
from lestereo_gpu.stages.rough_match import MOST_COSTS, Rough, rough_from_volume, rough_match
from lestereo_gpu.stages.survey import survey


@dataclass(frozen=True)
class Tools:
    """What a Matcher keeps warm."""

    backend: Backend
    pool: Pool
    network: Network | None


def match_pair(
    pair: Rectified, settings: Settings, volumes: list[np.ndarray], tools: Tools, journal: Journal
) -> Result:
    (height, width), threads = pair.left.shape[:2], tools.pool.workers
    settings = sized_for(settings, height, width)
    for note in pair.notes:
        journal.note(note)

    with journal.stage("survey"):
        doffs = pair.camera.doffs if pair.camera else None
        seen = survey(pair.left, pair.right, settings, doffs, journal, threads)
        pair, span = dataclasses.replace(pair, right=seen.right), (seen.low, seen.high)
        _check_room(height, width, span, settings)

    with journal.stage("rough match") as report:
        rough = _rough_maps(pair, span, settings, volumes, tools, report)
        hints = rough and (rough[0].filled(height, width, 1), rough[1].filled(height, width, -1))

    with journal.stage("costs") as report:
        costs = prepare_costs(
            pair.left, pair.right, *span, settings, volumes, tools.network, report, threads
        )

    raw, final, finish_right = _solve(costs, hints, span, pair.inside, settings, tools, journal)
    del costs  # the second opinions need the room
    if settings.second_opinions and settings.postprocess:
        with journal.stage("second opinions") as report:
            others = _second_opinions(pair, hints, span, settings, tools, report)
            final = opinions.settle(final, others, pair.left, span, settings, threads)

    left, right = _eight_bits(pair.left), _eight_bits(pair.right)
    return Result(
        disparity=final.disparity, planes=final.planes, valid=final.valid,
        left=left, right=right, camera=pair.camera,
        rectified=pair.inside is not None, settings=settings, backend=tools.backend.name,
        disparity_range=span, energy=raw.energy, trace=tuple(raw.trace),
        seconds=journal.seconds, warnings=tuple(journal.warnings), notes=tuple(journal.notes),
        _evidence=Evidence(final, left, right, rough and rough[0]),
        _inside=pair.inside and pair.inside[0], _finish_right=finish_right,
    )  # fmt: skip


def _check_room(height: int, width: int, span: tuple[int, int], settings: Settings) -> None:
    """For the stages that need more memory than a plain match, which was checked on reading."""
    entries = height * width * (span[1] - span[0] + 1)
    if "mccnn" in settings.cost:
        check_memory(height * width, 4 * entries)
    if starts_from_network(settings):
        check_memory(height * width, 8 * min(entries, MOST_COSTS))
    if settings.second_opinions and settings.postprocess:
        check_memory(height * width * opinions.enlargement(height, width) ** 2)


def _rough_maps(
    pair: Rectified,
    span: tuple[int, int],
    settings: Settings,
    volumes: list[np.ndarray],
    tools: Tools,
    report: Callable[[float], None],
) -> tuple[Rough, Rough] | None:
    if settings.start == "random":
        return None
    if volumes:
        return rough_from_volume(volumes[0], span[0])
    network = None
    if starts_from_network(settings) and tools.network is not None:
        network = partial(tools.network.volume, report=lambda share: report(0.7 * share))
    left, right = grey(pair.left), grey(pair.right)
    return rough_match(left, right, *span, threads=tools.pool.workers, network=network)


def _solve(
    costs: Costs,
    hints: Both | None,
    span: tuple[int, int],
    inside: Both | None,
    settings: Settings,
    tools: Tools,
    journal: Journal,
) -> tuple[Solution, Finished, Callable[[], Finished] | None]:
    """The left view, raw and finished. Few callers want the right one, so it is finished later."""
    (left, right), threads = costs.images, tools.pool.workers
    right_planes = finish_right = None

    with journal.stage("left view") as report:
        view = costs.view(0, hints and hints[0])
        raw = optimize(view, settings, tools.backend, tools.pool, report)

    if settings.postprocess:
        with journal.stage("right view") as report:
            if settings.right_iterations == 0 and hints:
                right_planes = planes.level(np.nan_to_num(hints[1]))
            else:
                view, lighter = costs.view(1, hints and hints[1]), for_right_view(settings)
                right_planes = optimize(view, lighter, tools.backend, tools.pool, report).planes
        finish_right = partial(
            finish, right_planes, planes.disparities(raw.planes), right, (-span[1], -span[0]),
            inside and inside[::-1], settings, -1, threads,
        )  # fmt: skip

    with journal.stage("post-processing"):
        other = None if right_planes is None else planes.disparities(right_planes)
        final = finish(raw.planes, other, left, span, inside, settings, 1, threads)
    return raw, final, finish_right


def _second_opinions(
    pair: Rectified,
    hints: Both | None,
    span: tuple[int, int],
    settings: Settings,
    tools: Tools,
    report: Callable[[float], None],
) -> list[np.ndarray]:
    ways, found, done = opinions.other_ways(settings, *pair.left.shape[:2]), [], 0
    total = sum(factor**2 for factor, _ in ways)
    for factor, other in ways:

        def progress(_: str, share: float, done: int = done, part: int = factor**2) -> None:
            report((done + share * part) / total)

        journal = Journal(progress, {"left view": 1, "right view": 1})
        left, right = (opinions.enlarge(image, factor) for image in (pair.left, pair.right))
        larger = span[0] * factor, span[1] * factor
        costs = prepare_costs(
            left, right, *larger, other, [], None, lambda share: None, tools.pool.workers
        )
        start = hints and (
            opinions.enlarge_map(hints[0], factor),
            opinions.enlarge_map(hints[1], factor),
        )
        final = _solve(costs, start, larger, None, other, tools, journal)[1]
        found.append(opinions.reduce(final.planes, factor))
        done += factor**2
    return found


def stage_efforts(settings: Settings, *, has_volume: bool) -> dict[str, float]:
    """About how long each stage takes, in the unit of `total_effort`."""
    network = {"mccnn-accurate": 600_000, "mccnn-fast": 10_000}
    left, both = total_effort(settings), settings.postprocess
    return {
        "survey": 200,
        "rough match": {"random": 0, "coarse": 1200, "mccnn": 12_000}[settings.start],
        "costs": 200 + (0 if has_volume else network.get(settings.cost, 0)),
        "left view": left,
        "right view": total_effort(for_right_view(settings)) * both,
        "post-processing": 600,
        "second opinions": 10 * left * (settings.second_opinions and both),
    }


def _eight_bits(image: np.ndarray) -> np.ndarray:
    return (image + 0.5).astype(np.uint8)
