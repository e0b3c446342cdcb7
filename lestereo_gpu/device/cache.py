"""Folders that can be written, for compiled kernels and the self-test's records."""

import atexit
import contextlib
import functools
import os
import shutil
import tempfile
from pathlib import Path


def cache_folder() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    usual = Path(root or os.path.expanduser("~/.cache")) / "lestereo-gpu"
    return usual if _can_write(usual) else _temporary_folder()


def prepare_cupy() -> None:
    """Importing CuPy fails where it cannot make its cache folder."""
    usual = os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache")
    if not _can_write(Path(usual)):
        os.environ["CUPY_CACHE_DIR"] = str(cache_folder() / "kernels")


def _can_write(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        if folder.is_absolute() or folder.parts[:1] != ("~",):  # an account may have no home
            folder.mkdir(parents=True, exist_ok=True)
            return os.access(folder, os.W_OK | os.X_OK)
    return False


@functools.cache
def _temporary_folder() -> Path:
    """A folder that only this user can write to, since it holds code that will be run."""
    with contextlib.suppress(OSError, AttributeError):  # Windows has no user numbers
        lasting = Path(tempfile.gettempdir()) / f"lestereo-gpu-{os.getuid()}"
        lasting.mkdir(0o700, exist_ok=True)
        if (status := lasting.lstat()).st_uid == os.getuid() and status.st_mode & 0o777 == 0o700:
            return lasting
    fleeting = tempfile.mkdtemp(prefix="lestereo-gpu-")
    atexit.register(shutil.rmtree, fleeting, ignore_errors=True)
    return Path(fleeting)
