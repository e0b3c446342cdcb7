"""Whether the images bear a disparity map out."""

from typing import Any

import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.stages.filters import box_mean
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.support import BANDING, LEAST_VALID, WINDOW, reduced_shape


def shared_detail(card: Card, photos: Pair[Photo], disparity: Any, valid: Any) -> Any:
    shape, greys = reduced_shape(*valid.shape), photos.map(lambda photo: photo.grey)
    images = card.draw("reduce_matches", shape, *greys, disparity, valid)
    means = box_mean(card, card.draw("detail_products", shape, *images), WINDOW)
    return card.draw("correlate_detail", shape, means, BANDING, LEAST_VALID)


def without_guesses(card: Card, valid: Any, blank: np.ndarray, ambiguous: np.ndarray | None) -> Any:
    return card.draw("drop_guesses", valid.shape, valid, blank, ambiguous)
