"""Which left image goes with which right one, judged by their names."""

import bisect
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from os.path import basename, splitext

Names = list[tuple[str, str]]

_SIDE = re.compile(r"left|right|(?<![a-z])[lr](?![a-z])", re.IGNORECASE)
_CAPITAL_SIDE = re.compile(r"(?<=[a-z])[LR](?![A-Za-z])")  # as in imageL1
_UNIX_TIME = re.compile(r"(1[0-9]{9})[._]?([0-9]{3,9})")  # seconds, and any finer digits
_MAX_NANOSECONDS_APART = 5_000_000


def without_side(name: str) -> str:
    return _side_pattern(name).sub("", name).lower()


def find_side(name: str) -> int | None:
    """0 for left and 1 for right, where the name says just one of them."""
    sides = {word[0].lower() for word in _side_pattern(name).findall(name)}
    return "lr".index(sides.pop()) if len(sides) == 1 else None


def _side_pattern(name: str) -> re.Pattern[str]:
    return _SIDE if _SIDE.search(name) else _CAPITAL_SIDE


def pair_times(
    left: Sequence[int], right: Sequence[int], tolerance: float
) -> list[tuple[int, int]]:
    """The places of the times that are each other's nearest, in the order of the left ones."""
    ours, theirs = (sorted((time, i) for i, time in enumerate(side)) for side in (left, right))

    def nearest(time: int, others: list[tuple[int, int]]) -> tuple[int, int]:
        place = bisect.bisect(others, (time, -1))
        return min(others[max(place - 1, 0) : place + 1], key=lambda other: abs(other[0] - time))

    found = ((time, place, *nearest(time, theirs)) for time, place in ours if theirs)
    return [
        (place, partner)
        for time, place, its_time, partner in found
        if abs(time - its_time) <= tolerance and nearest(its_time, ours)[1] == place
    ]


def pair_names(left: set[str], right: set[str]) -> Names:
    """Pairs equal names, then those that differ only in suffix and side, then close times."""
    pairs = [(name, name) for name in left & right]
    for find in (_alike, _simultaneous):
        pairs += find(left - {pair[0] for pair in pairs}, right - {pair[1] for pair in pairs})
    return sorted(pairs)


def _alike(*sides: Iterable[str]) -> Names:
    loose: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for view, names in enumerate(sides):
        for name in names:
            loose[without_side(splitext(name)[0])][view].append(name)
    return [(a[0], b[0]) for a, b in loose.values() if len(a) == len(b) == 1]


def _simultaneous(*sides: Iterable[str]) -> Names:
    """Pairs the names that are timestamps, where each is the other's nearest."""
    left, right = (sorted(filter(read_nanoseconds, names)) for names in sides)
    times = ([read_nanoseconds(name) or 0 for name in names] for names in (left, right))
    pairs = pair_times(next(times), next(times), _MAX_NANOSECONDS_APART)
    return [(left[first], right[second]) for first, second in pairs]


def read_nanoseconds(name: str) -> int | None:
    """The Unix time that a file is named by, if it is."""
    time = _UNIX_TIME.fullmatch(without_side(splitext(basename(name))[0]).strip("_-"))
    return int(time[1] + time[2].ljust(9, "0")) if time else None


def format_seconds(nanoseconds: int) -> str:
    """The time with all nine decimals, which a float would round."""
    return "{}.{:09}".format(*divmod(nanoseconds, 10**9))
