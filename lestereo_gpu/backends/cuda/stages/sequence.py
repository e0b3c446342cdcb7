"""Carries a frame's planes over to the next, and tells how well they fit it."""

from typing import Any

import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.stages.views import as_argument
from lestereo_gpu.model.carry import DOUBTFUL_GAP
from lestereo_gpu.model.maps import Rough
from lestereo_gpu.model.view import FeatureTerm, Labels


def carried(card: Card, labels: Labels, shifts: np.ndarray) -> Labels:
    return Labels(*card.draw("carry_labels", labels.costs.shape, *labels, shifts))


def misfit(
    card: Card, labels: Labels, term: FeatureTerm, rough: Rough | None, shape: tuple[int, ...]
) -> Any:
    gap = DOUBTFUL_GAP * labels.costs.shape[1] / rough.margin.shape[1] if rough else 0
    matched = rough[:2] if rough else (None, None)
    return card.draw("measure_misfit", shape, *labels, as_argument(term), *matched, gap)
