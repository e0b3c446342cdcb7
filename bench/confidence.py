"""How well confidence ranks the errors, and the fit that gives its weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bench.context import Context, Scene, average
from bench.output import Cell, Table
from lestereo_gpu.results.scores import errors
from lestereo_gpu.stages.cues import cues as cues_of

_FITTED_ON = ("V3", "V2", "2005/2006")
_SAMPLES = 40_000  # of each scene
_RIDGE = 10.0


@dataclass(frozen=True)
class _Sample:
    scene: Scene
    cues: np.ndarray  # pixels x cues, with ones in the last column
    bad: np.ndarray


def _fit(samples: Sequence[_Sample]) -> np.ndarray:
    """Logistic regression, by Newton's method."""
    cues = np.concatenate([sample.cues for sample in samples]).astype(float)
    bad = np.concatenate([sample.bad for sample in samples])
    weights, ridge = np.zeros(cues.shape[1]), _RIDGE * np.eye(cues.shape[1])
    for _ in range(8):
        chance = 0.5 + 0.5 * np.tanh(cues @ weights / 2)
        curvature = (cues.T * (chance * (1 - chance))) @ cues + ridge
        weights += np.linalg.solve(curvature, cues.T @ (bad - chance) - ridge @ weights)
    return weights


def _kept(scenes: list[Scene], found: list[tuple[np.ndarray, np.ndarray]]) -> dict[str, Cell]:
    """From each scene's sureness and its bad pixels."""
    ranked = [bad[np.argsort(-sureness, kind="stable")] for sureness, bad in found]
    return {
        f"{kept}%": average(scenes, (100 * bad[: len(bad) * kept // 100].mean() for bad in ranked))
        for kept in (100, 90, 80, 50)
    }


def _same_objects(first: Scene, second: Scene) -> bool:
    """Such as Piano and PianoL, or teddy and Teddy."""
    shorter, longer = sorted((first.name.lower(), second.name.lower()), key=len)
    return longer.startswith(shorter)


def ranking(context: Context) -> Iterator[Table]:
    table = Table("bad1.0 over all pixels of balanced, keeping the most confident of each scene")
    sets, random = context.sets(), np.random.default_rng(0)
    samples: dict[str, list[_Sample]] = {name: [] for name in sets}
    for name, scenes in sets.items():
        found = []
        for scene in scenes:
            result, known = context.match(scene, "balanced")[0], scene.truth.regions()["all"]
            bad = errors(result.disparity, scene.truth)[known] > 1
            found.append((result.confidence[known], bad))
            some = random.integers(len(bad), size=_SAMPLES)
            cues = {label: cue[known][some] for label, cue in cues_of(result._evidence)}
            cues["bias"] = np.ones(_SAMPLES, np.float32)
            samples[name].append(_Sample(scene, np.stack(list(cues.values()), axis=1), bad[some]))
        table.rows.append({"set": name, "weights": "as shipped", **_kept(scenes, found)})

    fitted = [sample for name in _FITTED_ON for sample in samples.get(name, [])]
    if len(samples.get("V3", [])) > 2:
        found = []
        for sample in samples["V3"]:
            weights = _fit([s for s in fitted if not _same_objects(s.scene, sample.scene)])
            found.append((-sample.cues @ weights, sample.bad))
        row = {"set": "V3", "weights": "fitted without the scene", **_kept(sets["V3"], found)}
        table.rows.append(row)
    yield table

    weights = _fit(fitted or next(iter(samples.values())))
    rows: list[dict[str, Cell]] = [
        {"cue": label, "weight": weight} for label, weight in zip(cues, weights, strict=True)
    ]
    yield Table("Weights for lestereo_gpu/stages/confidence.py", rows)
