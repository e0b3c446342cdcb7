"""Which left image goes with which right one, judged by their names."""

import bisect
import re
from collections import defaultdict
from collections.abc import Iterable
from os.path import basename, splitext

Names = list[tuple[str, str]]

_SIDE = re.compile(r"left|right|(?<![a-z])[lr](?![a-z])")
_UNIX_TIME = re.compile(r"(1[0-9]{9})[._]?([0-9]{3,9})")  # seconds, and any finer digits
_MAX_NANOSECONDS_APART = 5_000_000


def without_side(name: str) -> str:
    return _SIDE.sub("", name.lower())


def find_side(name: str) -> int | None:
    """0 for left and 1 for right, where the name says just one of them."""
    sides = {word[0] for word in _SIDE.findall(name.lower())}
    return "lr".index(sides.pop()) if len(sides) == 1 else None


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
    left, right = (
        sorted((time, name) for name in names if (time := _nanoseconds(name))) for names in sides
    )

    def nearest(time: int, others: list[tuple[int, str]]) -> tuple[int, str]:
        place = bisect.bisect(others, (time, ""))
        return min(others[max(place - 1, 0) : place + 1], key=lambda other: abs(other[0] - time))

    found = ((time, name, *nearest(time, right)) for time, name in left if right)
    return [
        (name, partner)
        for time, name, its_time, partner in found
        if abs(time - its_time) <= _MAX_NANOSECONDS_APART and nearest(its_time, left)[1] == name
    ]


def _nanoseconds(name: str) -> int | None:
    time = _UNIX_TIME.fullmatch(without_side(splitext(basename(name))[0]).strip("_-"))
    return int(time[1] + time[2].ljust(9, "0")) if time else None
