"""Writes a set of files so that a failure leaves the folder as it was."""

import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from lestereo_gpu.errors import InputError, RunError


def check_folder(folder: Path, bytes_needed: int = 0) -> None:
    """Fail now if results could not be written there later. It creates nothing."""
    try:
        existing = next(filter(os.path.lexists, (folder, *folder.absolute().parents)))
        with tempfile.TemporaryFile(dir=existing):
            free = shutil.disk_usage(existing).free
    except OSError as error:
        cause = f"cannot write to {folder}: {error.strerror}"
        raise InputError(f"{cause}; choose another folder") from error
    if free < bytes_needed:
        raise InputError(
            f"the disk of {folder} has {free >> 20} MB free, and the results need about "
            f"{(bytes_needed >> 20) + 1} MB: make room or choose another folder"
        )


def write_files(folder: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """All are written under other names first, and then renamed in their order."""
    staged: dict[Path, Path] = {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in files:
            if (folder / name).is_dir():
                raise IsADirectoryError(0, f"{name} is a folder")
            partial = folder / f".{name}.{os.urandom(4).hex()}.partial"
            staged[partial] = folder / name
            with partial.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        try:
            _rename(staged)
        except KeyboardInterrupt:
            _rename(staged)  # half of the old result with half of the new would be worse
            raise
    except OSError as error:
        cause = f"cannot write to {folder}: {error.strerror or error}"
        raise RunError(f"{cause}; what was there is unchanged") from error
    finally:
        for partial in staged:
            partial.unlink(missing_ok=True)


def write_file(path: Path, data: bytes) -> None:
    write_files(path.parent, [(path.name, data)])


def remove_files(folder: Path, names: Iterable[str]) -> None:
    try:
        for name in names:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        cause = f"cannot remove {error.filename}, which is from an earlier run: {error.strerror}"
        raise RunError(f"{cause}; the new results are written") from error


def remove_leftovers(folder: Path) -> None:
    """Removes the partial files of a process that was killed while it wrote."""
    for partial in folder.glob(".*.????????.partial"):
        partial.unlink(missing_ok=True)


def _rename(staged: dict[Path, Path]) -> None:
    for partial, path in staged.items():
        if partial.exists():
            partial.replace(path)
