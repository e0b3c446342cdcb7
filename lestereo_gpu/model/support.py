"""Finds the areas of a disparity map that the images give no evidence for.

Two views of a blank wall agree on any disparity, and so pass the consistency check. What supports a
disparity is detail that both views show in the same place, which noise is not.
"""

import cv2
import numpy as np

from lestereo_gpu.model.features import derivative
from lestereo_gpu.model.maps import enlarged
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo, shrunk_shape
from lestereo_gpu.model.planes import at_matches
from lestereo_gpu.model.view import VolumeTerm

_MOST_PIXELS = 130_000  # of a reduced copy, which these sizes refer to
WINDOW, _SMALLEST_BLANK = 7, 13
BANDING = 0.07  # the squared gradient that rounding leaves in a smooth sky
_LEAST_SUPPORT = 0.55
LEAST_VALID = 0.4  # of a window; a few pixels can agree by chance


def shared_detail(photos: Pair[Photo], disparity: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """On a reduced copy: up to 1 where the images bear the disparities out, about 0 in noise."""
    images = photos.left.grey, at_matches(photos.right.grey, disparity), valid.astype(np.float32)
    return _correlation(*(_reduced(image) for image in images))


def volume_lead(costs: np.ndarray, low: int, cap: float, disparity: np.ndarray) -> np.ndarray:
    """The same from a volume: by how much each pixel's cost is below those of rivals."""
    layers, term = len(costs), VolumeTerm(costs, low, 1, False, cap)
    own = np.rint(disparity - low).astype(int).clip(0, layers - 1)

    def at(layer: np.ndarray) -> np.ndarray:
        return np.minimum(term.entries(layer), cap)

    rivals = np.mean([at((own + layers * fifth // 5) % layers) for fifth in range(1, 5)], axis=0)
    gains = _reduced(rivals - at(own))
    mean, power = (cv2.blur(values, (WINDOW, WINDOW)) for values in (gains, gains * gains))
    return mean / np.sqrt(abs(power) + (1e-3 * cap) ** 2) if layers > 4 else np.ones_like(mean)


def unsupported(support: np.ndarray, reduced: np.ndarray, width: int) -> np.ndarray:
    """Areas with no support, unless their surroundings pin them down. `reduced` holds, at the same
    size, the disparities of an image of that width."""
    # A window that only touches some detail must not count, or the skyline would spread.
    blank = _opened(_grown(support < _LEAST_SUPPORT, WINDOW - 2), _SMALLEST_BLANK)
    tolerance = max(width / blank.shape[1] / 3, 1)
    down = _spanned(
        cv2.transpose(reduced), cv2.transpose(blank.view(np.uint8)).view(bool), tolerance
    )
    spanned = _spanned(reduced, blank, tolerance) | cv2.transpose(down.view(np.uint8)).view(bool)
    # What is open to the top is likely a sky, even between two houses.
    depths = np.where(blank.all(axis=0), len(blank), blank.argmin(axis=0))
    blank &= ~spanned | (np.arange(len(blank))[:, None] < depths)
    return _opened(blank, 3)


def without_guesses(
    valid: np.ndarray, blank: np.ndarray, ambiguous: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """What stays valid, and what is in either of the reduced masks."""
    guessed = enlarged(blank, valid.shape)
    if ambiguous is not None:
        guessed |= enlarged(ambiguous, valid.shape)
    return valid & ~guessed, guessed


def reduced_shape(height: int, width: int) -> tuple[int, int]:
    return shrunk_shape(height, width, min(height * width // 4, _MOST_PIXELS))


def _reduced(image: np.ndarray) -> np.ndarray:
    return cv2.resize(image, reduced_shape(*image.shape)[::-1], interpolation=cv2.INTER_AREA)


def _correlation(first: np.ndarray, second: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Of the gradients along the rows, which alone tell a disparity. Only valid pixels count, so
    that an occlusion does not drown the detail beside it."""
    weight = cv2.erode(valid, np.ones((1, 3), np.uint8))
    share = np.maximum(cv2.blur(weight, (WINDOW, WINDOW)), 1e-3)

    def mean(values: np.ndarray) -> np.ndarray:
        return cv2.blur(values * weight, (WINDOW, WINDOW)) / share

    a, b = (derivative(image, 1, 0) for image in (first, second))
    mean_a, mean_b = mean(a), mean(b)
    powers = (abs(mean(a * a) - mean_a**2) + BANDING) * (abs(mean(b * b) - mean_b**2) + BANDING)
    return (mean(a * b) - mean_a * mean_b) / np.sqrt(powers) * np.minimum(share / LEAST_VALID, 1)


def _spanned(disparity: np.ndarray, blank: np.ndarray, tolerance: float) -> np.ndarray:
    """Where the disparity lies on the line between the two ends of its blank stretch of a row."""
    width, values, spanned = blank.shape[1], disparity.ravel(), np.zeros(blank.shape, bool)
    rimmed = cv2.copyMakeBorder(blank.view(np.uint8), 0, 0, 1, 1, cv2.BORDER_CONSTANT).view(bool)
    rows, ends = np.divmod(np.flatnonzero(rimmed[:, 1:] != rimmed[:, :-1]), width + 1)
    closed = (ends[::2] > 0) & (ends[1::2] < width)
    before, lengths = (rows[::2] * width + ends[::2] - 1)[closed], np.diff(ends)[::2][closed]
    slopes = (values[before + lengths + 1] - values[before]) / (lengths + 1)
    steps = np.arange(1, lengths.sum() + 1) - (lengths.cumsum() - lengths).repeat(lengths)
    places, line = before.repeat(lengths) + steps, slopes.repeat(lengths) * steps
    spanned.ravel()[places] = (
        abs(values[places] - values[before].repeat(lengths) - line) <= tolerance
    )
    return spanned


def _grown(mask: np.ndarray, side: int) -> np.ndarray:
    return cv2.dilate(mask.view(np.uint8), np.ones((side, side), np.uint8)) > 0


def _opened(mask: np.ndarray, side: int) -> np.ndarray:
    return _grown(~_grown(~mask, side), side)
