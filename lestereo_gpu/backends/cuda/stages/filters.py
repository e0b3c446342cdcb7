"""The image operations that several stages share, and what they bring to the host."""

import math
from typing import Any

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.model.maps import Tally
from lestereo_gpu.model.pair import Range
from lestereo_gpu.model.remote import mapped


def box_mean(card: Card, values: cupy.ndarray, side: int) -> cupy.ndarray:
    """As `cv2.blur`."""
    means, channels = values.reshape(len(values), -1), math.prod(values.shape[2:])
    for down in (0, 1):
        means = card.draw("mean_along", means.shape, means, channels, side // 2, down)
    return means.reshape(values.shape)


def lowest(card: Card, values: cupy.ndarray, side: int) -> cupy.ndarray:
    for down in (0, 1):
        values = card.draw("lowest_along", values.shape, values, side // 2, down)
    return values


def resized(card: Card, values: cupy.ndarray, shape: tuple[int, ...]) -> cupy.ndarray:
    """With the nearest pixels."""
    if values.shape[:2] == shape:
        return values
    result = cupy.empty((*shape, *values.shape[2:]), values.dtype)
    source, target = (one.reshape(len(one), -1).view(np.uint8) for one in (values, result))
    card.draw("resize", shape, source, source.shape[1] // values.shape[1], target)
    return result


def sampled(card: Card, shape: tuple[int, ...], *maps: Any) -> list[np.ndarray]:
    return list(on_host(card, tuple(resized(card, card.resident(one), shape) for one in maps)))


def tally(card: Card, values: Any, mask: Any = None, small: float = 0) -> Tally:
    rows = cupy.empty((len(values), 1, 4), np.float32)
    card.draw("tally_rows", rows.shape, values, mask, small, rows)
    count, near_zero, low, high = card.download(rows)[0][:, 0].T.astype(float)
    return Tally(int(count.sum()), int(near_zero.sum()), Range(float(low.min()), float(high.max())))


def on_host(card: Card, data: Any) -> Any:
    """With one wait."""
    items: list[Any] = []
    mapped(items.append, data)
    arrays = [item for item in items if isinstance(item, cupy.ndarray)]
    found = iter(card.download(*arrays) if arrays else ())
    return mapped(lambda item: next(found).copy() if isinstance(item, cupy.ndarray) else item, data)
