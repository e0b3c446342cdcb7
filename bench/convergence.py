"""A method's time, energy and error after each iteration, on the raw left view."""

import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.comparators import methods
from bench.comparators.field import Field
from bench.context import Context, Scene
from bench.output import Cell, Curve, Maps, Plot
from bench.replay import left_problem, solve_left_view
from lestereo_gpu import Settings
from lestereo_gpu.core.planes import disparities
from lestereo_gpu.matching.choice import choose_backend


class Run(NamedTuple):
    seconds: list[float]
    energies: list[float]
    scores: list[dict[str, float]]
    disparity: np.ndarray  # the last

    def curve(self, figure: str) -> Curve:
        values = self.energies if figure == "energy" else [one[figure] for one in self.scores]
        return self.seconds, values

    def row(self, *figures: str) -> dict[str, Cell]:
        ends = {figure.replace("_", ", "): self.curve(figure)[1][-1] for figure in figures}
        return {"seconds": self.seconds[-1], **ends}

    def seconds_to(self, energy: float) -> Cell:
        steps = zip(self.seconds, self.energies, strict=True)
        return next((seconds for seconds, own in steps if own <= energy), "never")


def ours(context: Context, scene: Scene, settings: Settings) -> Run:
    settings = settings.replace(iterations=2) if context.quick else settings
    maps = list[np.ndarray]()
    solution = solve_left_view(
        scene,
        settings,
        choose_backend(settings),
        watch=lambda labeling: maps.append(disparities(labeling.planes()[0].numpy())),
    )
    seconds, energies = ([step[k] for step in solution.trace] for k in ("seconds", "energy"))
    return _run(scene, seconds, energies, maps)


def theirs(context: Context, scene: Scene, settings: Settings, method: str, *arguments: int) -> Run:
    """`settings` give the energy and the number of iterations. It takes one core."""
    problem, steps = left_problem(scene, settings), []
    field = Field(problem, settings, method)
    started = time.perf_counter()
    iterations = min(settings.iterations, 2) if context.quick else settings.iterations
    for _ in itertools.islice(getattr(methods, method)(field, *arguments), 1 + iterations):
        energy, disparity = field.energy(), disparities(field.labels)
        steps.append((time.perf_counter() - started - field.uncounted, energy, disparity))
    return _run(scene, *map(list, zip(*steps, strict=True)))


def _run(scene: Scene, seconds: list[float], energies: list[float], maps: list[np.ndarray]) -> Run:
    """Without the start. Only the end must be right."""
    scores = [scene.score(found, check=found is maps[-1]) for found in maps[1:]]
    return Run(seconds[1:], energies[1:], scores, maps[-1])


def pictures(
    scene: Scene, runs: dict[str, Run], error: str = "bad0.5_all", apart: tuple[str, ...] = ()
) -> Iterator[Plot | Maps]:
    """Those `apart` have an energy of another kind."""
    for figure, left_out in (("energy", apart), (error, ())):
        curves = {name: run.curve(figure) for name, run in runs.items() if name not in left_out}
        yield Plot(scene.name, "seconds", figure, curves, log_x=True)
    truth = np.where(scene.truth.regions()["all"], scene.truth.disparity, np.nan)
    yield Maps(scene.name, {name: run.disparity for name, run in runs.items()} | {"truth": truth})
