"""Repeated patterns, such as tiles or a fence, which match as well a period off.

A window cannot tell which period is right, and neither can a local move. The pattern as a whole
can: by the details in which its periods differ, or by where it ends. Maps on the host are h x w,
of the thumbnail's size, or of its cells where they are called so.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.core.forks import delaying_forks
from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.core.planes import coordinates, dilate, median, resize_nearest
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.stages.types import Pattern, Periods, SgmMap

# Sizes are in the pixels of the thumbnail.
_CELL, _WINDOW = 8, 48  # as in the kernels
_MIN_CELLS, _MAX_PERIOD = 12, 128
# A pattern's difference from itself a period on, over the highest one in between: at most, for a
# pattern that can be put in its place as a whole, and for any repetition.
_ALIKE, _SIMILAR = 0.4, 0.5
# The next period is a rival unless the match is this many times more alike. It must be far better,
# because a neighbouring stud may be seen from a more similar angle than the true one.
_RIVAL = 2.6
_SURE_UNIQUENESS = 0.5


class Place(NamedTuple):
    """A disparity at which a pattern fits."""

    disparity: np.ndarray  # a plane
    cost: float
    stray: float  # how many periods of a row are pattern in one view only


class _HostMap(NamedTuple):
    """An `SgmMap` on the host, with a value for each pixel."""

    disparity: np.ndarray
    uniqueness: np.ndarray
    period: np.ndarray


def find_periods(device: Device, features: Pair[Array]) -> Periods | None:
    """`features` are both views' `row_gradients`."""
    height, width = features.left.size
    grid = height // _CELL, width // _CELL
    if grid[0] * grid[1] < _MIN_CELLS or width < _WINDOW:
        return None
    longest = min(width // 4, _MAX_PERIOD) + 1
    cells = device.run("find_periods", grid, features.left, longest, _SIMILAR)
    on_host, left = device.get(cells, features.left)
    return Periods(features, cells, on_host, list(_find_patterns(on_host, left)))


@delaying_forks()
def settle_patterns(
    device: Device, periods: Periods | None, maps: Pair[SgmMap], disparity_range: Range, width: int
) -> Pair[SgmMap]:
    """The SGM maps with each pattern in its place, or marked as ambiguous. The range and the maps
    count the pixels of an image of that width."""
    if periods is None:
        return maps
    shape = periods.features.left.size
    scale = width / shape[1]
    patterns = [one for one in periods.patterns if one.period <= disparity_range.layers / scale + 1]
    if not patterns:
        return maps
    reduced = Range(disparity_range.low / scale - 1, disparity_range.high / scale + 1)
    *found, own, other = device.get(*maps.left[:2], *maps.right[:2], *periods.features)
    found = [resize_nearest(one, shape) for one in found]
    left, right = (_HostMap(found[i], found[i + 1], np.zeros(shape, np.float32)) for i in (0, 2))
    disparity = left.disparity / scale
    for pattern in patterns:
        rows = pattern.rows
        if (plane := _fit_plane(disparity[rows], pattern)) is not None:
            area, places = _places(Pair(own[rows], other[rows]), pattern, plane, reduced)
            views = Pair(*(_HostMap(*(one[rows] for one in view)) for view in (left, right)))
            _settle(views, area, places, pattern.period, scale)

    def settled(sgm_map: SgmMap, host: _HostMap) -> SgmMap:
        if not host.period.any():
            return sgm_map
        disparity, uniqueness, period = (
            resize_nearest(one, sgm_map.disparity.size) for one in host
        )
        return SgmMap(device.put(disparity), device.put(uniqueness), sgm_map.cell, period)

    return Pair(settled(maps.left, left), settled(maps.right, right))


def match_differences(device: Device, periods: Periods, disparity: Array) -> Array:
    """For each cell that repeats, how much it differs from its match at the final disparity."""
    return device.run(
        "match_differences", periods.cells.size, *periods.features, disparity, periods.cells
    )


def find_unsettled(
    periods: Periods, differences: np.ndarray, matched: np.ndarray, longest: float
) -> np.ndarray:
    """The cells of large areas that resemble their next period nearly as they do their match. Such
    a match says nothing of which period is right. This also finds what no plane and single period
    can settle, such as studs on a receding floor.

    `matched` holds the valid disparities, and NaN elsewhere; `longest` is the widest shift in the
    range. Both count the thumbnail's pixels.
    """
    period, lowest, _ = periods.on_host.transpose(2, 0, 1)
    rivalled = (period > 4) & (period <= longest) & (lowest < _RIVAL * differences)
    in_step = abs(np.diff(period, axis=0)) < 0.15 * period[1:] + 1  # chance finds no two alike
    rivalled &= np.pad(in_step, ((1, 0), (0, 0))) | np.pad(in_step, ((0, 1), (0, 0)))
    gaps, area = np.ones((3, 5), np.uint8), np.ones((5, 9), np.uint8)
    cells = cv2.morphologyEx(rivalled.view(np.uint8), cv2.MORPH_CLOSE, gaps)
    cells = cv2.morphologyEx(cells, cv2.MORPH_OPEN, area)
    count, labels = cv2.connectedComponents(cells)
    for own in (labels == label for label in range(1, count)):
        if _is_anchored(own & rivalled, period, resize_nearest(matched, cells.shape)):
            cells[own] = 0
    return np.asarray(cv2.dilate(cells, area) > 0)


def _is_anchored(cells: np.ndarray, period: np.ndarray, matched: np.ndarray) -> bool:
    """Whether the pattern's surface runs on into its last period, as a chessboard's does. That
    period has no twin to its right, so it decides for the rest."""
    votes, width = [], cells.shape[1]
    for y in np.flatnonzero(cells.any(axis=1)):
        last = np.flatnonzero(cells[y])[-1]
        length = max(round(period[y, last] / _CELL), 1)
        # Even an endless pattern's cells end a period and half a window before the image does.
        is_in_view = last + length + _WINDOW // _CELL // 2 + 2 < width
        inner, end = matched[y, max(last - length, 0) : last + 1], matched[y, last + 1 :][:length]
        steps = abs(end - inner[:, None]) < period[y, last] / 4
        votes.append(is_in_view and steps.any(axis=0).mean() > 0.2)
    return 3 * sum(votes) > len(votes)


def _at_matches(image: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """The other view's image, interpolated at each pixel's match."""
    x, y = coordinates(*disparity.shape)
    columns, rows = np.float32(x - disparity), np.broadcast_to(y, disparity.shape).copy()
    return cv2.remap(image, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _stretch(plane: np.ndarray) -> float:
    """How much wider the right view shows the plane."""
    return 1 - float(plane[0, 1] - plane[0, 0])


def _floats(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)


def _find_patterns(cells: np.ndarray, features: np.ndarray) -> Iterator[Pattern]:
    """Cells suggest a pattern, and the left view's pixels must bear it out."""
    periods, lowest, peak = cells.transpose(2, 0, 1)
    is_alike = (periods > 0) & (lowest < _ALIKE * peak)
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(is_alike.view(np.uint8))
    for label in np.flatnonzero(boxes[1:count, cv2.CC_STAT_AREA] >= _MIN_CELLS) + 1:
        cells_in = labels == label
        period = median(periods[cells_in])
        cells_in &= abs(periods - period) < 0.1 * period + 0.5
        # Two like objects side by side are no pattern.
        if cells_in.sum() < _MIN_CELLS or cells_in.sum(axis=1).max() * _CELL <= 2 * period:
            continue
        core = resize_nearest(cells_in, features.shape)
        rows = _rows_around(core)
        repeats, core = _find_repeats(features[rows], period), core[rows]
        _, pieces = cv2.connectedComponents(repeats.view(np.uint8))
        repeats[repeats] = np.isin(pieces[repeats], pieces[core & repeats])
        if np.count_nonzero(repeats) >= np.count_nonzero(core) / 2:
            yield Pattern(rows, core, repeats, period)


def _fit_plane(disparity: np.ndarray, pattern: Pattern) -> np.ndarray | None:
    """The pattern's plane through the SGM map, whose patches may lie whole periods apart."""
    y, x = np.nonzero(pattern.core[:-1, :-1])
    here, points = disparity[y, x], np.stack([x, y, np.ones_like(x)], axis=1)
    steps = np.stack([disparity[y, x + 1] - here, disparity[y + 1, x] - here], axis=1)
    if not (smooth := abs(steps).max(axis=1) < 1).any():
        return None
    plane = np.append(steps[smooth].mean(axis=0), 0)
    turns = np.exp(2j * np.pi * (here - points @ plane) / (pattern.period * (1 - plane[0])))
    plane[2] = np.angle(turns.sum()) / (2 * np.pi) * pattern.period * (1 - plane[0])
    for tolerance in (0.3, 0.15, 0.1):
        if abs(plane[0]) > 0.5:
            return None
        step = pattern.period * (1 - plane[0])
        off = (here - points @ plane + step / 2) % step - step / 2
        near = abs(off) < tolerance * step
        plane += np.linalg.lstsq(points[near], off[near])[0]
    columns, rows = coordinates(*disparity.shape)
    return _floats(plane[0] * columns + plane[1] * rows + plane[2])


def _find_repeats(features: np.ndarray, period: float) -> np.ndarray:
    """Where the image is the same a period further right."""
    whole, part = int(period), period % 1
    padded = cv2.copyMakeBorder(features, 0, 0, 0, whole + 1, cv2.BORDER_REPLICATE)
    onward = cv2.addWeighted(padded[:, whole:-1], 1 - part, padded[:, whole + 1 :], part, 0)
    gap, power = cv2.absdiff(features, onward), cv2.absdiff(features, (128,))
    lead = cv2.addWeighted(power, _ALIKE, gap, -1, 127)
    return cv2.blur(lead, (round(period) | 1, 5)) > 128


def _warp_mask(mask: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    return _at_matches(_floats(mask), disparity) > 0.5


def _places(
    features: Pair[np.ndarray], pattern: Pattern, plane: np.ndarray, disparity_range: Range
) -> tuple[np.ndarray, list[Place]]:
    """The pattern's exact area, and the places in the range at which it fits."""
    (_, _, own, period), (x, _) = pattern, coordinates(*plane.shape)
    step, width = period * _stretch(plane), plane.shape[1]
    other, features = _find_repeats(features.right, step), features.map(_floats)
    near = dilate(own, 4 * round(period) + 1, 1)
    near &= x + period < width
    middle, power, places = plane[own].mean(), abs(features.left - 128)[own].mean(), []
    low, high = (np.subtract(disparity_range, middle) / step).tolist()
    for count in range(math.ceil(low), math.floor(high) + 1):
        disparity = plane + np.float32(count * step)
        seen = (x >= disparity) & (x - disparity + step < width)
        there = _warp_mask(other, disparity)
        if (both := own & there & seen).sum() > own.sum() / 4:
            cost = abs(features.left - _at_matches(features.right, disparity))[both].mean() / power
            stray = np.count_nonzero((own != there) & near & seen) / own.any(axis=1).sum() / period
            places.append(Place(disparity, float(cost), float(stray)))
    whole = own | _warp_mask(own, np.full_like(plane, period))
    return whole, [place for place in places if place.cost < 1.5 * _ALIKE]


def _clear_winner(places: list[Place]) -> Place | None:
    """Ends that fit at no place are those of something in front."""
    cheapest, dearer, *_ = sorted(places, key=lambda place: place.cost)
    best, second, *_ = sorted(places, key=lambda place: place.stray)
    ends_tell = best.stray < 0.8 and second.stray > best.stray + 0.4
    if cheapest.cost < (0.4 if ends_tell else 0.8) * dearer.cost - 0.03:
        return cheapest
    return best if ends_tell else None


def _rows_around(area: np.ndarray) -> slice:
    """The rows that a pattern may cover, since its cells show only its clearest part."""
    first, *_, last = np.flatnonzero(area.any(axis=1))
    margin = 4 * _CELL + (last - first) // 2
    return slice(max(first - margin, 0), last + 1 + margin)


def _settle(
    views: Pair[_HostMap], area: np.ndarray, places: list[Place], period: float, scale: float
) -> None:
    """Moves the pattern to the place that clearly wins, or else marks it as ambiguous. The maps
    count `scale` pixels for each of their own."""
    if len(places) < 2:
        return
    if best := _clear_winner(places):
        plane, stretch = best.disparity, _stretch(best.disparity)
        _place(views.left, area, plane * scale, period * scale * stretch)
        back = -plane / stretch
        _place(views.right, _warp_mask(area, back), back * scale, period * scale)
    else:
        views.left.period[area] = np.nan


def _place(view: _HostMap, area: np.ndarray, plane: np.ndarray, period: float) -> None:
    """Gives the area the plane, wherever the view was a period off or unsure."""
    off = area & ((abs(view.disparity - plane) > period / 4) | (view.uniqueness == 0))
    view.disparity[off], view.period[area] = plane[off], period
    view.uniqueness[area] = np.maximum(view.uniqueness[area], _SURE_UNIQUENESS)
