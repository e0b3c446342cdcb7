"""Brings two rasters to one scale, as the pair that the stages take."""

from collections.abc import Sequence

import cv2
import numpy as np

from lestereo_gpu.model.borders import within_borders
from lestereo_gpu.model.pair import VIEWS, Pair
from lestereo_gpu.model.photo import Photo, with_missing
from lestereo_gpu.model.raster import Raster
from lestereo_gpu.runtime.arrays import host_array

Masks = Sequence[np.ndarray | None]


def normalized_pair(rasters: Pair[Raster]) -> Pair[Photo]:
    """Missing pixels do not count in the scale. Both are grey if either is."""
    rasters = rasters.map(lambda one: one._replace(pixels=host_array(one.pixels)))
    images, present = [one.pixels for one in rasters], [one.present() for one in rasters]
    photos = _photos(images, present)
    inner = [within_borders(photo) for photo in photos]
    if all(mask is photo.present for mask, photo in zip(inner, photos, strict=True)):
        return photos
    return _photos(images, inner)


def _photos(images: Sequence[np.ndarray], present: Masks) -> Pair[Photo]:
    scaled = _scaled(images, present)
    if any(map(_is_grey, scaled)):
        greys = [i[..., 0] if _is_grey(i) else cv2.cvtColor(i, cv2.COLOR_RGB2GRAY) for i in scaled]
        scaled = [np.repeat(grey[..., None], 3, axis=2) for grey in greys]
    return Pair(*map(with_missing, scaled, present))


def _is_grey(image: np.ndarray) -> bool:
    return all(np.array_equal(image[..., 0], image[..., c]) for c in range(1, image.shape[2]))


def _scaled(images: Sequence[np.ndarray], present: Masks) -> list[np.ndarray]:
    """Float32 on 0..255, with one band or three. Missing pixels are black."""
    if not share_a_scale(images):
        return [_scaled([images[view]], [present[view]])[0] for view in VIEWS]
    is_deep = images[0].dtype != np.uint8
    black, white = black_and_white(list(map(_sample, images, present))) if is_deep else (0, 255)

    def scale(image: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
        scaled = image if mask is None else np.where(mask[..., None], image, np.float32(black))
        scaled = scaled.astype(np.float32, order="C")
        if (black, white) != (0, 255):
            scaled -= black
            scaled /= (white - black) / 255
            scaled.clip(0, 255, out=scaled)
        return scaled if scaled.shape[2] in (1, 3) else scaled.mean(axis=2, keepdims=True)

    return list(map(scale, images, present))


def black_and_white(samples: Sequence[np.ndarray]) -> tuple[float, float]:
    """The values that become 0 and 255. Deep images rarely fill their type, so go by the data."""
    values = np.concatenate(samples, axis=None).astype(float)
    low, high = np.percentile(values, [0.05, 99.95]).tolist()  # not hot or dead pixels
    white = 1.0 if high <= 1 else max(2 ** np.ceil(np.log2(high + 1)).item() - 1, 255)
    if high > low and (low < 0 or high - low < white / 4):  # signed, dim or offset, as in thermal
        return low, high
    return 0, white


def _sample(image: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    values = image if mask is None else image[mask][None]
    step = max(int((values.size / 300_000) ** 0.5), 1)
    return values[::step, :: step if mask is None else step**2]


def share_a_scale(images: Sequence[np.ndarray]) -> bool:
    return len({(image.dtype.kind, image.itemsize) for image in images}) == 1
