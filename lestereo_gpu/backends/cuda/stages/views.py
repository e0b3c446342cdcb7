"""The matching cost's features, and planes to and from disparities."""

from typing import Any

import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.structs import TERM, address, record
from lestereo_gpu.model.features import ROBUST_CAPS, ROBUST_WEIGHTS
from lestereo_gpu.model.pair import NEARER, VIEWS, Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.view import FeatureTerm
from lestereo_gpu.settings import Settings


def robust_term(card: Card, photos: Pair[Photo], settings: Settings | None = None) -> FeatureTerm:
    def features(view: int) -> Any:
        photo = photos[view]
        return card.draw("robust_features", photo.shape, photo.grey, photo.present, NEARER[view])

    return FeatureTerm(*VIEWS.map(features), ROBUST_WEIGHTS, ROBUST_CAPS)


def as_argument(term: FeatureTerm) -> np.ndarray:
    """The caller must keep `term` until the launch."""
    pointers = address(term.own), address(term.other)
    return record(TERM, *pointers, term.own.shape[1], term.weights, term.caps)


def level(card: Card, disparity: Any) -> Any:
    return card.draw("level_planes", disparity.shape, disparity)


def disparities(card: Card, planes: Any) -> Any:
    return card.draw("plane_disparities", planes.shape, planes)
