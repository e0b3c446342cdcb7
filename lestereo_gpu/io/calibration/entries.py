"""The named values of a calibration file, whatever its syntax."""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from lestereo_gpu.errors import InputError

BARE = "the matrix"  # the name of a file's only entry, where it gives none
MAX_NUMBERS, TOO_LONG = 64, "a-long-list"  # in one entry, and what stands for more

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORD = re.compile(r"[^\s\[\](),;\"']+")


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


class Entries:
    """Values stay text until they are asked for, so an unrelated odd line does no harm.

    Names match whatever their case and punctuation.
    """

    def __init__(self, source: str, pairs: Sequence[tuple[str, str]]) -> None:
        self.source, self.pairs = source, pairs
        self.files: Sequence[Entries] = [self]  # that it was merged from
        self._values, self._grouped = defaultdict(list), dict[str, Entries]()
        for name, value in pairs:
            self._values[_plain(name)].append(value)

    @classmethod
    def merge(cls, parts: Sequence["Entries"]) -> "Entries":
        source = " with ".join(part.source for part in parts) or "an empty list of files"
        if len(parts) > 3 and len(folders := {os.path.dirname(part.source) for part in parts}) == 1:
            source = f"the files in {folders.pop() or '.'}"
        whole = cls(source, [pair for part in parts for pair in part.pairs])
        whole.files = parts
        return whole

    def with_entry(self, name: str, value: str) -> "Entries":
        return Entries(self.source, [*self.pairs, (name, value)])

    def sections(self) -> list["Entries"]:
        """For each first part of a dotted name, the entries under it."""
        return list(self._sections.values())

    def part(self, path: str) -> "Entries":
        name, _, rest = path.partition(".")
        section = self._sections.get(_plain(name)) or Entries(f"{self.source} ({name})", [])
        return section.part(rest) if rest else section

    @property
    def _sections(self) -> dict[str, "Entries"]:
        """Grouped on first use, without cached_property, whose lock can hang after a fork."""
        grouped = defaultdict(list)
        for path, value in () if self._grouped else self.pairs:
            if "." in path:
                name, _, rest = path.partition(".")
                grouped[_plain(name)].append((rest, value))
        self._grouped |= {
            name: Entries(f"{self.source} ({name})", own) for name, own in grouped.items()
        }
        return self._grouped

    def has(self, *names: str) -> bool:
        return any(_plain(name) in self._values for name in names)

    def text(self, name: str) -> str:
        return self._values[_plain(name)][0].strip() if self.has(name) else ""

    def numbers(self, names: str | Sequence[str], *counts: int) -> np.ndarray:
        """The entry under the first of `names` that is there. It must have one of `counts`."""
        names = [names] if isinstance(names, str) else names
        name = next((name for name in names if self.has(name)), None)
        if name is None:
            raise InputError(f"{self.source} has no entry {names[0]}: is a second file missing?")
        first, *others = (self._parse(name, value, counts) for value in self._values[_plain(name)])
        if any(not np.array_equal(first, other) for other in others):
            raise InputError(f"{self.source} gives {name} twice, with different values")
        return first

    def matrix(self, names: str | Sequence[str], rows: int, columns: int) -> np.ndarray:
        return self.numbers(names, rows * columns).reshape(rows, columns)

    def number(self, name: str) -> float:
        return float(self.numbers(name, 1)[0])

    def each(self, *names: str, default: float | None = None) -> np.ndarray:
        """One number for each name."""
        if default is None:
            return np.array([self.number(name) for name in names])
        return np.array([self.number(name) if self.has(name) else default for name in names], float)

    def whole(self, *names: str) -> list[int]:
        """Positive whole numbers: those of all the named entries, in order."""
        values = np.concatenate([self.numbers(name, 1, 2) for name in names])
        if not all(1 <= value < 1e6 and value % 1 == 0 for value in values):
            raise InputError(f"{self.source}: {' and '.join(names)} must be whole and positive")
        return [int(value) for value in values]

    def all_numbers(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each entry that holds nothing but numbers."""
        for name, value in self.pairs:
            with contextlib.suppress(InputError):
                yield name, self._parse(name, value, range(1, MAX_NUMBERS + 1))

    def check_lists(self) -> None:
        """Raises for a list of numbers with a word among them, which `all_numbers` passes over."""
        for name, value in self.pairs:
            words = _WORD.findall(value)
            if 3 <= len(words) <= 16 and sum(not _NUMBER.fullmatch(w) for w in words) == 1:
                self._parse(name, value, [len(words)])

    def _parse(self, name: str, value: str, counts: Sequence[int]) -> np.ndarray:
        only_commas = re.search(r"[0-9],[0-9]", value) and "." not in value
        if only_commas and re.search(r"[0-9][\s;]+-?[0-9]|^\s*-?[0-9]+,[0-9]+\s*$", value):
            raise InputError(f"{self.source}: {name} has a decimal comma: write a point")
        words = _WORD.findall(value)
        for word in words:
            if not _NUMBER.fullmatch(word) or not abs(float(word)) < 1e12:
                raise InputError(f"{self.source}: {name} holds {word[:30]!r}, not a usable number")
        if len(words) not in counts:
            expected = " or ".join(map(str, counts[:9]))
            raise InputError(f"{self.source}: {name} has {len(words)} numbers, expected {expected}")
        return np.array([float(word) for word in words])
