"""Opening files with clear errors, and decoding text however it was saved."""

import codecs
import contextlib
import os
import re
import stat
from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path
from typing import Any

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.limits import MAX_TEXT_BYTES
from lestereo_gpu.errors import InputError, StereoWarning

PathLike = str | os.PathLike[str]

_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
# Of formats that a result might be wanted in. Any other ending, such as .tmp, promises nothing.
_FORMATS = re.compile(
    r"\.(png|jpe?g|jp2|tiff?|bmp|webp|gif|p[bgpnf]m|exr|svg|pdf|html?|json|csv|txt|np[yz]|mat|"
    r"ply|pcd|xyz|pts|la[sz]|e57|obj|stl|gl(b|tf))"
)


def check_suffix(path: PathLike, *fitting: str) -> None:
    """Warns if a file's name promises another format than the first, which it will have."""
    if (suffix := Path(path).suffix.lower()) not in fitting and _FORMATS.fullmatch(suffix):
        message = f"{path} is written as {fitting[0][1:].upper()}, whatever its name says"
        Journal().tell(StereoWarning("name-misleading", f"{message}: end it in {fitting[0]}"))


@contextlib.contextmanager
def open_file(path: PathLike, max_bytes: int | None = None) -> Iterator[BufferedReader]:
    """A file that exists, is not empty and is within the limit."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}, not a file")
        if status.st_size == 0:
            raise InputError(f"{path} is empty")
        if max_bytes is not None and status.st_size > max_bytes:
            raise InputError(f"{path} is over the limit of {max_bytes >> 20} MB for its kind")
        with Path(path).open("rb") as file:
            yield file
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from error


def read_text(path: PathLike, max_bytes: int = MAX_TEXT_BYTES, **how: Any) -> str:
    with open_file(path, max_bytes) as file:
        return decode_text(file.read(), path, **how)


def decode_text(data: bytes, path: PathLike, *, strict: bool = False, fallback: str = "") -> str:
    """The text, with plain newlines and spaces. Unless `strict`, stray bytes, as in a comment, may
    pass. `fallback` is the encoding of a file that is not Unicode."""
    encoding = next((name for marks, name in _MARKS.items() if data.startswith(marks)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:  # UTF-16 without its mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, "strict" if strict else "replace")
    except UnicodeDecodeError as error:
        if not fallback or encoding != "utf-8":
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}, is not UTF-8 text: save it as UTF-8") from error
        text = data.decode(fallback, "replace")
    text = re.sub(r"\r{1,2}\n|\r", "\n", text.replace("\ufeff", ""))
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file")
    text = text.rstrip("\0\x1a")
    return text if strict else text.replace("\xa0", " ").replace("\u2212", "-")


def parse_whole_number(cell: str) -> int | None:
    """A count as a spreadsheet writes it, which may be 64,0 or 6.4E+01; None for anything else."""
    with contextlib.suppress(ValueError):
        if (number := float(re.sub(",(?![0-9]{3})", ".", cell))).is_integer() and number >= 0:
            return int(number)
    return None
