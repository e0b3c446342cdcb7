"""How well confidence ranks the errors, and the fit that gives its weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bench.context import Context, Scene, average
from bench.output import Cell, Table
from lestereo_gpu.backends.cpu.cues import ceiling, confidence_from
from lestereo_gpu.backends.cpu.cues import cues as cues_of
from lestereo_gpu.backends.cpu.stages import CpuStages
from lestereo_gpu.model.remote import fetched
from lestereo_gpu.results.scores import errors
from lestereo_gpu.stages.confidence import CAUTION, jury_for

_SAMPLES = 40_000  # of each scene
_RIDGE = 4.0


@dataclass(frozen=True)
class _Sample:
    scene: Scene
    cues: np.ndarray  # pixels x cues, with ones in the last column
    bad: np.ndarray
    ceiling: np.ndarray
    shipped: np.ndarray  # the confidence
    share: float  # of its set; each set counts alike in the fit


def _fit(samples: Sequence[_Sample]) -> np.ndarray:
    """Logistic regression, by Newton's method."""
    cues = np.concatenate([sample.cues for sample in samples]).astype(float)
    bad = np.concatenate([sample.bad for sample in samples])
    counts = np.repeat([sample.share for sample in samples], _SAMPLES)
    weights, ridge = np.zeros(cues.shape[1]), _RIDGE * np.eye(cues.shape[1])
    for _ in range(8):
        chance = 0.5 + 0.5 * np.tanh(cues @ weights / 2)
        curvature = (cues.T * (counts * chance * (1 - chance))) @ cues + ridge
        weights += np.linalg.solve(curvature, cues.T @ (counts * (bad - chance)) - ridge @ weights)
    return weights


def _kept(scenes: list[Scene], found: list[tuple[np.ndarray, np.ndarray]]) -> dict[str, Cell]:
    """From each scene's sureness and its bad pixels."""
    ranked = [bad[np.argsort(-sureness, kind="stable")] for sureness, bad in found]
    return {
        f"{kept}%": average(scenes, (100 * bad[: len(bad) * kept // 100].mean() for bad in ranked))
        for kept in (100, 90, 80, 50)
    }


def _sure(samples: Sequence[_Sample], confidences: list[np.ndarray]) -> dict[str, Cell]:
    errors = [s.bad[confidence >= 0.9] for s, confidence in zip(samples, confidences, strict=True)]
    return {
        "share": 100 * float(np.mean([len(bad) for bad in errors])) / _SAMPLES,
        "worst": max(100 * int(bad.sum()) / max(len(bad), 1) for bad in errors),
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
        ranked = []
        for scene in scenes:
            result, known = context.match(scene, "balanced")[0], scene.truth.regions()["all"]
            bad = errors(result.disparity, scene.truth)[known] > 1
            ranked.append((result.confidence[known], bad))
            some = random.integers(len(bad), size=_SAMPLES)
            evidence, jury = fetched(result._evidence), jury_for(CpuStages(), result.disparity)
            cues = {label: cue[known][some] for label, cue in cues_of(evidence, jury)}
            cues["bias"] = np.ones(_SAMPLES, np.float32)
            rest = bad[some], ceiling(evidence, jury)[known][some], result.confidence[known][some]
            stacked = np.stack(list(cues.values()), axis=1)
            samples[name].append(_Sample(scene, stacked, *rest, 1 / len(scenes)))
        table.rows.append({"set": name, "weights": "as shipped", **_kept(scenes, ranked)})

    yield table

    everything = [sample for own in samples.values() for sample in own]
    table = Table(
        "Pixels with a confidence of 0.9 or more: their share, and the worst scene's bad1.0"
    )
    for name, own in samples.items():
        others = [s for s in everything if not any(_same_objects(s.scene, o.scene) for o in own)]
        weights = _fit(others or own)
        held_out = [confidence_from(s.cues @ weights + CAUTION, s.ceiling) for s in own]
        for kind, found in (
            ("as shipped", [s.shipped for s in own]),
            ("fitted without the set", held_out),
        ):
            table.rows.append({"set": name, "weights": kind, **_sure(own, found)})
    yield table

    rows: list[dict[str, Cell]] = [
        {"cue": label, "weight": weight}
        for label, weight in zip(cues, _fit(everything), strict=True)
    ]
    yield Table("Weights for lestereo_gpu/stages/confidence.py", rows)
