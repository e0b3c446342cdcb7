"""Resamples a photo so that its rows match the other one's."""

import cv2
import numpy as np

from lestereo_gpu.cameras.rectification import Rectifier, RowOffset
from lestereo_gpu.model.photo import Photo, with_missing

_BAND = 256  # rows aligned at a time, to keep the maps small


def rectify(photo: Photo, rectifier: Rectifier) -> Photo:
    (height, width), (x, y) = photo.shape, rectifier.maps()
    inside = (x > -0.5) & (x < width - 0.5) & (y > -0.5) & (y < height - 0.5)
    x, y = np.nan_to_num(x).clip(0, width - 1), np.nan_to_num(y).clip(0, height - 1)
    return with_missing(_sample(photo, x, y), inside & _present(photo, x, y))


def align(photo: Photo, offset: RowOffset) -> Photo:
    (height, width), aligned = photo.shape, np.empty_like(photo.colours)
    present = np.empty(photo.shape, bool)
    for top in range(0, height, _BAND):
        rows = np.arange(top, min(top + _BAND, height), dtype=np.float32)
        x, y = np.meshgrid(np.arange(width, dtype=np.float32), rows)
        source = y + offset.rows(x[:1], y[:, :1], height, width)
        aligned[top : top + _BAND] = _sample(photo, x, source)
        present[top : top + _BAND] = _present(photo, x, source)
    return Photo(aligned, None if present.all() else present)


def _sample(photo: Photo, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    colours = cv2.remap(photo.colours, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return colours.clip(0, 255, out=colours)


def _present(photo: Photo, x: np.ndarray, y: np.ndarray) -> np.ndarray | bool:
    if photo.present is None:
        return True
    marks = photo.present.view(np.uint8)
    return cv2.remap(marks, x, y, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE) > 0
