"""Turns whatever arrays a user has into the pair that the stages take."""

from typing import Any

import cv2
import numpy as np

from lestereo_gpu.errors import InputError
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.runtime.limits import check_size


def host_array(array: Any) -> np.ndarray:
    """A NumPy view or copy of a NumPy, CuPy or other array."""
    if hasattr(array, "__cuda_array_interface__") and hasattr(array, "get"):
        array = array.get()
    return np.asanyarray(array)


def checked_image(image: Any, name: object) -> np.ndarray:
    """H x W x 1 or H x W x 3, in its own number type. Alpha is dropped."""
    image = np.asarray(host_array(image))
    if image.ndim == 2:
        image = image[..., None]
    if image.ndim != 3 or not 1 <= image.shape[2] <= 4 or image.dtype.kind not in "buif":
        found = f"{image.dtype} of shape {image.shape}"
        raise InputError(f"{name} must be an H x W or H x W x 3 array of numbers, not {found}")
    check_size(image.shape[1], image.shape[0], name)
    image = image[..., : 3 if image.shape[2] > 2 else 1]
    if image.dtype.kind == "f" and not (abs(image) < np.float32(1e30)).all():
        raise InputError(f"{name} has pixels that are NaN or infinite: replace them with numbers")
    return image


def normalized_pair(left: np.ndarray, right: np.ndarray) -> Pair[Photo]:
    """From two checked images. Both are grey if either is."""
    if (left.dtype.kind, left.itemsize) == (right.dtype.kind, right.itemsize):
        levels = [_black_and_white(left, right)] * 2
    else:
        levels = [_black_and_white(left), _black_and_white(right)]
    pair = []
    for image, (black, white) in zip((left, right), levels, strict=True):
        scaled = image.astype(np.float32, order="C")
        if (black, white) != (0, 255):
            scaled -= black
            scaled /= (white - black) / 255
            scaled.clip(0, 255, out=scaled)
        pair.append(scaled)
    if any(map(_is_grey, (left, right))):
        greys = [i[..., 0] if _is_grey(i) else cv2.cvtColor(i, cv2.COLOR_RGB2GRAY) for i in pair]
        pair = [np.repeat(grey[..., None], 3, axis=2) for grey in greys]
    return Pair(*pair).map(Photo)


def _is_grey(image: np.ndarray) -> bool:
    return all(np.array_equal(image[..., 0], image[..., c]) for c in range(1, image.shape[2]))


def _black_and_white(*images: np.ndarray) -> tuple[float, float]:
    """The values that become 0 and 255. Deep images rarely fill their type, so go by the data."""
    if images[0].dtype == np.uint8:
        return 0, 255
    step = max(int((images[0].size / 300_000) ** 0.5), 1)
    samples = np.concatenate([image[::step, ::step].ravel() for image in images]).astype(float)
    low, high = np.percentile(samples, [0.05, 99.95]).tolist()  # not hot or dead pixels
    white = 1.0 if high <= 1 else max(2 ** np.ceil(np.log2(high + 1)).item() - 1, 255)
    if high > low and (low < 0 or high - low < white / 4):  # signed, dim or offset, as in thermal
        return low, high
    return 0, white
