"""The colour-weighted median over the neighbours' planes."""

import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.runtime.threads import side_by_side

_CHUNK = 4096  # pixels to a native call, so that Ctrl-C is prompt


def weighted_median(
    planes: np.ndarray,
    image: np.ndarray,
    where: np.ndarray,
    reach: int,
    gamma: float,
    threads: int = 1,
    trust: np.ndarray | None = None,
) -> np.ndarray:
    """New planes for the pixels of the mask `where`. `trust` scales each plane's weight."""
    height, width = where.shape
    labels = native.pad(planes if trust is None else np.dstack([planes, trust]))
    guide, filtered = native.pad(image), planes.copy()
    pixels = np.stack(np.nonzero(where)[::-1], axis=1).astype(np.int32)

    def filter_chunk(start: int) -> None:
        chunk = pixels[start : start + _CHUNK]
        filtered[chunk[:, 1], chunk[:, 0]] = native.kernels().weighted_median(
            labels, guide, width, height, reach, 1 / gamma, chunk
        )

    side_by_side(filter_chunk, range(0, len(pixels), _CHUNK), threads)
    return filtered
