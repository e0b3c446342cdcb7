"""What becomes of the files in a folder that a result is written to again."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lestereo_gpu.errors import InputError
from lestereo_gpu.io.files import opened, read_text
from lestereo_gpu.results.outputs import file_names


class Earlier(NamedTuple):
    files: dict[str, str]  # those of the earlier run that are as it wrote them, with their hashes
    is_same_result: bool


def earlier_run(folder: Path, record: Mapping[str, Any]) -> Earlier:
    """A file that was changed since, or that run.json does not list, is the user's."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        stored = json.loads(read_text(folder / "run.json"))
        listed = (name for name in file_names() if name in stored["files"])
        found = {name: file_hash(folder / name) for name in listed if (folder / name).is_file()}
        intact = {name: digest for name, digest in found.items() if digest == stored["files"][name]}
        # No two runs take the same times, even with one seed.
        return Earlier(intact, stored.get("seconds") == record["seconds"])
    return Earlier({}, False)


def refuse_to_overwrite(folder: Path, names: Iterable[str], inputs: Iterable[Path | str]) -> None:
    for name in inputs_among(folder, names, inputs):
        raise InputError(f"{folder / name} is an input, and would be overwritten: write elsewhere")


def inputs_among(folder: Path, names: Iterable[str], inputs: Iterable[Path | str]) -> list[str]:
    """Under whatever path or link they were given."""
    given = set(map(_identity, inputs)) - {None}
    return [name for name in names if _identity(folder / name) in given]


def file_hash(path: Path) -> str:
    with opened(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _identity(path: Path | str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino
