"""Maps on the host. Planes are H x W x 3 arrays of (a, b, c): disparity = a * x + b * y + c.
Disparities and masks are H x W."""

from functools import cache

import cv2
import numpy as np

_FLAT = 0.1  # root mean square distance from a fitted plane, in pixels


def coordinates(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """x as a row and y as a column, to broadcast over an image."""
    return np.arange(width, dtype=np.float32)[None], np.arange(height, dtype=np.float32)[:, None]


def disparities(planes: np.ndarray) -> np.ndarray:
    x, y = coordinates(*planes.shape[:2])
    return planes[..., 0] * x + planes[..., 1] * y + planes[..., 2]


def resize_nearest(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each new pixel takes the one under its centre. OpenCV's rule differs where that is a tie."""
    for axis in (1, 0) if shape[0] > len(values) else (0, 1):  # whole rows are the quicker to take
        old, new = values.shape[axis], shape[axis]
        values = values.take((2 * np.arange(new) + 1) * old // (2 * new), axis)
    return values


def resize_matrix(down: float, across: float) -> np.ndarray:
    """The 3 x 3 map of pixel coordinates into a copy that is resized by those factors. Pixel
    centres, not corners, are at whole coordinates."""
    return np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])


def reduced_shape(shape: tuple[int, ...], max_pixels: float) -> tuple[int, int]:
    """The shape of a copy with the same proportions and at most about that many pixels."""
    factor = min((max_pixels / (shape[0] * shape[1])) ** 0.5, 1)
    return max(round(shape[0] * factor), 1), max(round(shape[1] * factor), 1)


def dilate(mask: np.ndarray, width: int, height: int | None = None) -> np.ndarray:
    """A boolean H x W mask, grown by a rectangle of that size; by default a square."""
    return cv2.dilate(mask.view(np.uint8), np.ones((height or width, width), np.uint8)) > 0


def median(values: np.ndarray) -> float:
    """The upper median. It avoids np.median, whose import of numpy.ma slows start-up."""
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


def filter_speckles(disparity: np.ndarray, mask: np.ndarray, max_size: int) -> np.ndarray:
    """The mask without its smooth patches of up to `max_size` pixels. Neighbours belong to one
    patch where their disparities are within 1."""
    quarters = np.floor(disparity * 4)
    steps = np.where(mask, quarters - quarters.min(), -100).clip(None, 32000).astype("i2")
    cv2.filterSpeckles(steps, -100, max_size, 4)
    return steps >= 0


def _fit_windows(disparity: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares plane of each pixel's window, and its mean squared residual."""

    def box(values: np.ndarray) -> np.ndarray:
        return cv2.blur(values, (side, side), borderType=cv2.BORDER_CONSTANT)

    @cache
    def inside(shape: tuple[int, ...]) -> np.ndarray:
        return box(np.ones(shape))

    def mean(values: np.ndarray) -> np.ndarray:
        return box(values) / inside(values.shape)

    d = disparity.astype(np.float64)  # the variances are small differences of large sums
    centre = mean(d)
    offset, residual = centre.copy(), mean(d * d) - centre**2
    planes = np.empty((*d.shape, 3), np.float32)
    # A window is a rectangle even at the border, so its two slopes are independent.
    for axis, position in enumerate(coordinates(*d.shape)):
        along = position.astype(np.float64)
        middle = mean(along)
        variance = np.maximum(mean(along**2) - middle**2, 1e-3)  # an image may be one row
        slope = (mean(along * d) - middle * centre) / variance
        planes[..., axis] = slope
        offset -= slope * middle
        residual -= slope**2 * variance
    planes[..., 2] = offset
    return planes, residual


def refit_planes(planes: np.ndarray) -> np.ndarray:
    """Each plane refitted to the disparities of the largest flat window around it, if any.

    A plane fitted to a few pixels has a far noisier slope than disparity.
    """
    disparity, result = disparities(planes), planes.copy()
    for side in (9, 21, 61):
        fit, residual = _fit_windows(disparity, side)
        np.copyto(result, fit, where=residual[..., None] < _FLAT**2)
    return result
