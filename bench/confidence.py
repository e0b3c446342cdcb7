"""How well confidence ranks the errors, and the fit that gives its weights."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from bench.context import Context, Scene, average
from bench.output import Cell, Table
from lestereo_gpu import Result
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.results.scores import errors
from lestereo_gpu.stages.confidence import (
    CUES,
    ConfidenceModel,
    confidence,
    fitted_model,
    measure_cues,
)

_SAMPLES = 16_000  # of each match
_STEPS, _BATCH, _DECAY, _FOLDS = 10_000, 2048, 3e-4, 5
_SURE = 0.9
_ALLOWED = 0.035  # the error rate among the sure pixels beyond which a scene weighs more
_OFFSET = -0.75  # on the log-odds: weighing the worst scenes up makes the fit too wary of the rest


@dataclass(frozen=True)
class _Sample:
    scene: Scene
    preset: str
    cues: np.ndarray  # pixels x (scales * cues)
    bad: np.ndarray
    ceiling: np.ndarray

    def confidence(self, model: ConfidenceModel) -> np.ndarray:
        weights = model.weights.reshape(self.cues.shape[1], -1)
        odds = np.maximum(self.cues @ weights + model.biases, 0) @ model.output + model.bias
        return np.asarray(self.ceiling * (0.5 - 0.5 * np.tanh(odds / 2)))


def _sample(scene: Scene, preset: str, result: Result) -> _Sample:
    evidence, device = result._evidence, CpuDevice()
    assert evidence is not None
    y, x = np.nonzero(scene.truth.regions()["all"])
    some = np.random.default_rng(0).integers(len(y), size=_SAMPLES)
    scales = [one.numpy() for one in measure_cues(device, evidence)]
    cues, y, x = [], y[some], x[some]
    for index, values in enumerate(scales):
        for finer in scales[:index][::-1]:  # as the kernels interpolate the units' inputs
            values = cv2.resize(values, finer.shape[1::-1])
        cues.append(values[y // 2, x // 2])
    certain = fitted_model()._replace(output=0 * fitted_model().output, bias=-30.0)
    ceiling = confidence(device, evidence, certain).numpy()[y, x]
    bad = errors(result.disparity, scene.truth)[y, x] > 1
    return _Sample(scene, preset, np.hstack(cues), bad, ceiling)


def _fit(samples: Sequence[_Sample], steps: int) -> ConfidenceModel:
    """By Adam. The errors of a scene with too many among its sure pixels weigh more and more."""
    cues, bad, ceiling = (
        np.concatenate([vars(s)[k] for s in samples]) for k in ("cues", "bad", "ceiling")
    )
    mean, spread, random = cues.mean(axis=0), cues.std(axis=0) + 1e-6, np.random.default_rng(0)
    cues, units = (cues - mean) / spread, len(fitted_model().biases)
    weights = np.where(ceiling == 1, 1, 0.3)
    first, second = random.normal(0, 0.1, (cues.shape[1], units)), random.normal(0, 0.3, units)
    parts = [first, biases := np.full(units, 0.5), second, bias := np.array([-2.0])]
    moments = [np.zeros((2, *part.shape)) for part in parts]

    def model(offset: float = 0) -> ConfidenceModel:
        plain = (first / spread[:, None]).reshape(-1, len(CUES), units)
        arrays = np.float32(plain), np.float32(biases - mean / spread @ first), np.float32(second)
        return ConfidenceModel(*arrays, float(bias[0]) + offset)  # type: ignore[arg-type]

    for step in range(1, steps + 1):
        batch = random.integers(len(bad), size=_BATCH)
        hidden = np.maximum(cues[batch] @ first + biases, 0)
        chance = 0.5 + 0.5 * np.tanh((hidden @ second + bias) / 2)
        outer = (chance - bad[batch]) * weights[batch] / _BATCH
        inner = np.outer(outer, second) * (hidden > 0)
        gradients = (
            cues[batch].T @ inner + _DECAY * first,
            inner.sum(axis=0),
            hidden.T @ outer + _DECAY * second,
            outer.sum(keepdims=True),
        )
        for part, (drift, power), gradient in zip(parts, moments, gradients, strict=True):
            drift += 0.1 * (gradient - drift)
            power += 0.01 * (gradient**2 - power)
            part -= 0.01 * (1 - step / steps) * drift / (np.sqrt(power / (1 - 0.99**step)) + 1e-8)
        if step % 500 == 0:
            rates = [_rate(sample, model()) / _ALLOWED for sample in samples]
            weights *= np.where(bad, np.clip(rates, 1, 1.5).repeat(_SAMPLES), 1)
    return model(_OFFSET)


def _rate(sample: _Sample, model: ConfidenceModel) -> float:
    """The fraction of its sure pixels that are bad."""
    bad = sample.bad[sample.confidence(model) >= _SURE]
    return int(bad.sum()) / max(len(bad), 1)


def _kept(scenes: list[Scene], found: list[tuple[np.ndarray, np.ndarray]]) -> dict[str, Cell]:
    """From each scene's sureness and its bad pixels."""
    ranked = [bad[np.argsort(-sureness, kind="stable")] for sureness, bad in found]
    return {
        f"{kept}%": average(scenes, (100 * bad[: len(bad) * kept // 100].mean() for bad in ranked))
        for kept in (100, 90, 80, 50)
    }


def _sure(judged: Sequence[tuple[_Sample, ConfidenceModel]]) -> dict[str, Cell]:
    return {
        "pixels": 100 * float(np.mean([s.confidence(model) >= _SURE for s, model in judged])),
        "worst": 100 * max(_rate(*one) for one in judged),
    }


def _subject(scene: Scene) -> str:
    """It is the same for scenes of the same objects, such as Piano and PianoL."""
    return scene.name if scene.name[0].isdigit() else scene.name.lower()[:4]


def ranking(context: Context) -> Iterator[Table]:
    """It also writes the weights that its fit gives, for lestereo_gpu/stages/confidence.json."""
    table = Table("bad1.0 over all pixels of balanced, keeping the most confident of each scene")
    sets, samples = context.sets(), list[_Sample]()
    for name, scenes in sets.items():
        ranked = []
        for scene in scenes:
            for preset in ("fast", "balanced"):
                result = context.match(scene, preset, max_disparity=None, backend="cpu")[0]
                samples.append(_sample(scene, preset, result))
            known = scene.truth.regions()["all"]
            ranked.append(
                (result.confidence[known], errors(result.disparity, scene.truth)[known] > 1)
            )
        table.rows.append({"set": name, **_kept(scenes, ranked)})
    yield table

    steps, subjects = 10 if context.quick else _STEPS, sorted({_subject(s.scene) for s in samples})
    folds = {subject: index % _FOLDS for index, subject in enumerate(subjects)}
    held_out = {
        fold: _fit([s for s in samples if folds[_subject(s.scene)] != fold] or samples, steps)
        for fold in set(folds.values())
    }
    table = Table(
        "balanced's pixels with a confidence of 0.9 or more: their percentage, "
        "and the worst scene's bad1.0 among them"
    )
    for name, scenes in {**sets, "all": [s.scene for s in samples]}.items():
        own = [s for s in samples if s.scene in scenes and s.preset == "balanced"]
        for kind, judged in (
            ("as shipped", [(s, fitted_model()) for s in own]),
            ("fitted without the scene", [(s, held_out[folds[_subject(s.scene)]]) for s in own]),
        ):
            table.rows.append({"set": name, "weights": kind, **_sure(judged)})
    yield table

    stored = {
        k: np.round(np.float64(v), 3).tolist() for k, v in _fit(samples, steps)._asdict().items()
    }
    context.out.mkdir(parents=True, exist_ok=True)
    (context.out / "confidence-weights.json").write_text(json.dumps(stored) + "\n")
