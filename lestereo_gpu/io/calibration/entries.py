"""The named values of a calibration file, whatever its syntax."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from lestereo_gpu.errors import InputError
from lestereo_gpu.io.files import PathLike, read_text

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_LINE = re.compile(r"\s*([A-Za-z][\w.]*)\s*[=:](.*)")
_YAML = re.compile(
    r"^[ \t]*(%YAML|---\s*$|\{|data[ \t]*:|[\w.]+[ \t]*:[ \t]*(\[|\n[ \t]*-))", re.MULTILINE
)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


class Entries:
    """Values stay text until they are asked for, so an unrelated odd line does no harm.

    Names match whatever their case and punctuation.
    """

    def __init__(self, source: str, pairs: Sequence[tuple[str, str]]) -> None:
        self.source, self._pairs = source, pairs
        self._values = defaultdict(list)
        for name, value in pairs:
            self._values[_plain(name)].append(value)

    @classmethod
    def merged(cls, parts: Sequence["Entries"]) -> "Entries":
        source = " with ".join(part.source for part in parts) or "an empty list of files"
        return cls(source, [pair for part in parts for pair in part._pairs])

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

    def whole(self, *names: str) -> list[int]:
        """Positive whole numbers: those of all the named entries, in order."""
        values = np.concatenate([self.numbers(name, 1, 2) for name in names])
        if not all(1 <= value < 1e6 and value % 1 == 0 for value in values):
            raise InputError(f"{self.source}: {' and '.join(names)} must be whole and positive")
        return [int(value) for value in values]

    def _parse(self, name: str, value: str, counts: Sequence[int]) -> np.ndarray:
        only_commas = re.search(r"[0-9],[0-9]", value) and "." not in value
        if only_commas and re.search(r"[0-9][\s;]+-?[0-9]|^\s*-?[0-9]+,[0-9]+\s*$", value):
            raise InputError(f"{self.source}: {name} has a decimal comma: write a point")
        words = re.findall(r"[^\s\[\](),;\"']+", value)
        for word in words:
            if not _NUMBER.fullmatch(word) or not abs(float(word)) < 1e12:
                raise InputError(f"{self.source}: {name} holds {word[:30]!r}, not a usable number")
        if len(words) not in counts:
            expected = " or ".join(map(str, counts))
            raise InputError(f"{self.source}: {name} has {len(words)} numbers, expected {expected}")
        return np.array([float(word) for word in words])


def read_entries(path: PathLike) -> Entries:
    text = read_text(path).strip("\n")
    is_yaml = _YAML.search(text) and "cam0=" not in text.replace(" ", "")
    if is_yaml or text.lstrip().startswith("<"):
        from lestereo_gpu.io.calibration.markup import markup_pairs  # PyYAML is slow to import

        return Entries(str(path), markup_pairs(text, path))
    lines = [re.split(r"#|//", line)[0] for line in text.split("\n")]
    pairs = [(found[1], found[2]) for line in lines if (found := _LINE.match(line))]
    if not pairs and re.match(r"[\s\[]*[-+.0-9]", bare := " ".join(lines)):
        pairs = [("Q", bare)]
    return Entries(str(path), pairs)
