"""Repeated patterns, such as tiles or a fence, which match as well a period off.

A window cannot tell which period is right, and neither can a local move. The pattern as a whole
can: by the details in which its periods differ, or by where it ends.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.model.maps import Rough, enlarged
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import at_matches, coordinates
from lestereo_gpu.optimize.backend import Stages

# Sizes are in pixels of the rough match.
_CELL, _FEWEST_CELLS = 8, 12
_LONGEST_PERIOD = 72
_ALIKE = 0.4  # at most: a pattern's difference from itself a period on, over that in between
_LEAST_CONTRAST = 16  # of that in between, in the features' 8 bits
_SURE_MARGIN = 0.5


class Pattern(NamedTuple):
    area: np.ndarray  # bool: roughly, in the left image
    period: float


class Place(NamedTuple):
    """One at which a pattern fits."""

    disparity: np.ndarray  # a plane
    cost: float
    stray: float  # how many periods of a row are pattern in one view only


def settle_patterns(
    photos: Pair[Photo], rough: Pair[Rough], span: Range, stages: Stages
) -> Pair[Rough]:
    """The rough match with each pattern in its place, or marked as ambiguous."""
    shape = rough.left.disparity.shape
    scale = photos.left.shape[1] / shape[1]
    own = _features(photos.left, shape)
    if not (patterns := list(_patterns(own, int(min(span.layers / scale + 1, shape[1] / 4))))):
        return rough
    features = Pair(own, _features(photos.right, shape)).map(_floats)
    reduced = Range(span.low / scale - 1, span.high / scale + 1)
    disparity = stages.on_host(rough.left.disparity) / scale
    for pattern in patterns:
        if (plane := _plane_of(disparity, pattern)) is None:
            continue
        area, places = _places(features, pattern, plane, reduced)
        if len(places) < 2:
            continue
        if best := _clear_winner(places):
            rough = stages.on_host(rough)
            plane, period, stretch = best.disparity, pattern.period * scale, _stretch(plane)
            left = _placed(rough.left, area, plane * scale, period * stretch)
            back = -plane / stretch
            rough = Pair(left, _placed(rough.right, _moved(area, back), back * scale, period))
        else:
            rough = rough._replace(left=_marked(rough.left, area, np.nan))
    return rough


def _stretch(plane: np.ndarray) -> float:
    """How much wider the right view shows it."""
    return 1 - float(plane[0, 1] - plane[0, 0])


def _floats(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)


def _features(photo: Photo, shape: tuple[int, ...]) -> np.ndarray:
    """The gradient along the rows, in 8 bits, with strong edges held back."""
    grey = cv2.resize(photo.sketch.grey, shape[::-1], interpolation=cv2.INTER_AREA)
    gradient = cv2.Sobel(cv2.blur(grey, (3, 1)), -1, 1, 0, scale=1 / 8)
    return cv2.convertScaleAbs(gradient / (abs(gradient) + 6), alpha=127, beta=128)


def _patterns(features: np.ndarray, longest: int) -> Iterator[Pattern]:
    """Areas that are unlike themselves a little further on, and alike again further still."""
    rows, columns = features.shape[0] // _CELL, features.shape[1] // _CELL
    shifts = range(min(longest, _LONGEST_PERIOD) + 2)
    if rows * columns < _FEWEST_CELLS or len(shifts) < 6:
        return
    sparse = features[_CELL // 4 : rows * _CELL : _CELL // 2]
    padded, width = np.pad(sparse, ((0, 0), (0, len(shifts)))), columns * _CELL
    gaps = (cv2.absdiff(padded[:, :width], padded[:, shift : shift + width]) for shift in shifts)
    cells = (cv2.resize(gap, (columns, rows), interpolation=cv2.INTER_AREA) for gap in gaps)
    costs = np.array([cv2.blur(cell, (5, 3)) for cell in cells], np.float32)
    before, here, after = costs[:-2], costs[1:-1], costs[2:]
    peak, slope = np.maximum.accumulate(before), np.maximum(before, after) - here
    lowest = here - abs(before - after) / 2  # the tip of a V through the three
    returns = (here <= np.minimum(before, after)) & (lowest < _ALIKE * peak)
    returns &= peak > _LEAST_CONTRAST
    first = returns.argmax(axis=0)[None]
    fractions = (before - after) / np.maximum(2 * slope, 1)
    periods = (first + 1 + np.take_along_axis(fractions, first, 0))[0]

    count, labels, boxes, _ = cv2.connectedComponentsWithStats(returns.any(axis=0).view(np.uint8))
    for label in np.flatnonzero(boxes[1:count, cv2.CC_STAT_AREA] >= _FEWEST_CELLS) + 1:
        cells_in = labels == label
        period = float(np.sort(periods[cells_in])[cells_in.sum() // 2])
        cells_in &= abs(periods - period) < 0.1 * period + 0.5
        # Two like objects side by side are no pattern.
        if cells_in.sum() >= _FEWEST_CELLS and cells_in.sum(axis=1).max() * _CELL > 2 * period:
            yield Pattern(enlarged(cells_in, features.shape), period)


def _plane_of(disparity: np.ndarray, pattern: Pattern) -> np.ndarray | None:
    """Through the rough match, whose patches may lie whole periods apart."""
    y, x = np.nonzero(pattern.area[:-1, :-1])
    here, points = disparity[y, x], np.stack([x, y, np.ones_like(x)], axis=1)
    steps = np.stack([disparity[y, x + 1] - here, disparity[y + 1, x] - here], axis=1)
    if not (smooth := abs(steps).max(axis=1) < 1).any():
        return None
    plane = np.append(steps[smooth].mean(axis=0), 0)
    turns = np.exp(2j * np.pi * (here - points @ plane) / (pattern.period * (1 - plane[0])))
    plane[2] = np.angle(turns.sum()) / (2 * np.pi) * pattern.period * (1 - plane[0])
    for reach in (0.3, 0.15, 0.1):
        if abs(plane[0]) > 0.5:
            return None
        step = pattern.period * (1 - plane[0])
        off = (here - points @ plane + step / 2) % step - step / 2
        near = abs(off) < reach * step
        plane += np.linalg.lstsq(points[near], off[near])[0]
    columns, rows = coordinates(*disparity.shape)
    return _floats(plane[0] * columns + plane[1] * rows + plane[2])


def _repeating(features: np.ndarray, period: float) -> np.ndarray:
    """Where the image is the same a period further right."""
    onward = at_matches(features, np.full_like(features, -period))
    window = round(period) | 1, 5
    gap, power = (cv2.blur(abs(part), window) for part in (features - onward, features - 128))
    return gap < _ALIKE * power - 1


def _moved(mask: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    return at_matches(_floats(mask), disparity) > 0.5


def _places(
    features: Pair[np.ndarray], pattern: Pattern, plane: np.ndarray, span: Range
) -> tuple[np.ndarray, list[Place]]:
    """The pattern's exact area, and the places in the range at which it fits."""
    (area, period), (x, _) = pattern, coordinates(*plane.shape)
    step, width = period * _stretch(plane), plane.shape[1]
    own, other = _repeating(features.left, period), _repeating(features.right, step)
    _, labels = cv2.connectedComponents(own.view(np.uint8))
    own &= np.isin(labels, labels[area & own])
    if own.sum() < area.sum() / 2:
        return area, []
    near = cv2.dilate(own.view(np.uint8), np.ones((1, 4 * round(period) + 1), np.uint8)) > 0
    near &= x + period < width
    middle, power, places = plane[own].mean(), abs(features.left - 128)[own].mean(), []
    for count in range(int(-((middle - span.low) // step)), int((span.high - middle) // step) + 1):
        disparity = plane + np.float32(count * step)
        seen, there = (x >= disparity) & (x - disparity + step < width), _moved(other, disparity)
        if (both := own & there & seen).sum() > own.sum() / 4:
            cost = abs(features.left - at_matches(features.right, disparity))[both].mean() / power
            stray = np.count_nonzero((own != there) & near & seen) / own.any(axis=1).sum() / period
            places.append(Place(disparity, float(cost), float(stray)))
    whole = own | _moved(own, np.full_like(plane, period))
    return whole, [place for place in places if place.cost < 1.5 * _ALIKE]


def _clear_winner(places: list[Place]) -> Place | None:
    """Ends that fit at no place are those of something in front."""
    cheapest, dearer, *_ = sorted(places, key=lambda place: place.cost)
    best, second, *_ = sorted(places, key=lambda place: place.stray)
    ends_tell = best.stray < 0.8 and second.stray > best.stray + 0.4
    if cheapest.cost < (0.4 if ends_tell else 0.8) * dearer.cost - 0.03:
        return cheapest
    return best if ends_tell else None


def _placed(view: Rough, area: np.ndarray, plane: np.ndarray, period: float) -> Rough:
    """With the plane wherever the view was a period off in the area, or unsure."""
    off = area & ((abs(view.disparity - plane) > period / 4) | (view.margin == 0))
    margin = np.where(area, np.maximum(view.margin, _SURE_MARGIN), view.margin)
    return _marked(Rough(np.where(off, plane, view.disparity), margin, view.period), area, period)


def _marked(view: Rough, area: np.ndarray, period: float) -> Rough:
    return view._replace(
        period=_floats(np.where(area, period, 0 if view.period is None else view.period))
    )
