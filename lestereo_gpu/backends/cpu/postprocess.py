"""Post-processing: the consistency check, the fill, and the colour-weighted median."""

import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.model import consistency, fill
from lestereo_gpu.model.maps import Maps, RawMaps
from lestereo_gpu.model.planes import clip, disparities
from lestereo_gpu.runtime.machine import worker_count
from lestereo_gpu.runtime.threads import side_by_side
from lestereo_gpu.settings import Settings

_CHUNK = 4096  # pixels to a native call, so that Ctrl-C is prompt


def postprocess(raw: RawMaps, settings: Settings) -> Maps:
    disparity = disparities(raw.planes)
    if raw.other is None:
        gap = np.where(consistency.matches_in(disparity), np.float32(0), np.float32(np.inf))
    else:
        gap = consistency.disagreement(disparity, raw.other)
    planes, valid = raw.planes, gap <= settings.consistency
    if raw.present.left is not None:
        valid &= raw.present.left
    if raw.present.right is not None:
        valid &= consistency.matches_in(disparity, raw.present.right)
    if raw.other is not None:
        filled = fill.fill_from_behind(planes, valid, raw.nearer)
        planes = weighted_median(filled, raw.image, ~valid, settings)
    return Maps(planes, clip(planes, raw.span), valid, gap)


def weighted_median(
    planes: np.ndarray, image: np.ndarray, where: np.ndarray, settings: Settings
) -> np.ndarray:
    (height, width), filtered = where.shape, planes[..., :3].copy()
    labels, guide = native.pad(planes), native.pad(image)
    pixels = np.stack(np.nonzero(where)[::-1], axis=1).astype(np.int32)

    def filter_chunk(start: int) -> None:
        chunk = pixels[start : start + _CHUNK]
        filtered[chunk[:, 1], chunk[:, 0]] = native.kernels().weighted_median(
            labels, guide, width, height, settings.median_radius, 1 / settings.gamma, chunk
        )

    side_by_side(filter_chunk, range(0, len(pixels), _CHUNK), worker_count(settings))
    return filtered
