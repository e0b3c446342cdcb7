"""Progress, notes and warnings on stderr."""

import contextlib
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import click

from lestereo_gpu.core.journal import Note
from lestereo_gpu.errors import StereoWarning

_PLAIN_SECONDS = 5  # at least, between lines when stderr is not a terminal


class Console(logging.Handler):
    """A bar with the time left in a terminal, and plain lines elsewhere."""

    def __init__(self, quiet: bool, batch: bool) -> None:
        super().__init__()
        self._quiet, self._batch, self._backends = quiet, batch, set[str]()
        self._started = self._printed = time.monotonic()
        self._label = ""
        self._bar: Any = None
        self._terminal = sys.stderr.isatty()

    def progress(self, label: str, fraction: float) -> None:
        if self._quiet:
            return
        now = time.monotonic()
        left = (now - self._started) * (1 - fraction) / fraction if fraction > 0.02 else None
        remark = "" if left is None else f", {int(left) // 60}:{int(left) % 60:02} left"
        is_news = label != self._label and not (self._batch and self._label)
        if self._terminal:
            if self._bar is None:
                from tqdm import tqdm

                layout = "{percentage:3.0f}% |{bar}| {desc}"
                self._bar = tqdm(
                    total=1, bar_format=layout, leave=False, miniters=0, dynamic_ncols=True
                )
            self._bar.set_description_str(f"{label + remark:34}", refresh=False)
            self._bar.update(fraction - self._bar.n)
        elif (fraction > 0 and is_news) or now - self._printed > _PLAIN_SECONDS:
            self.say(f"{fraction:4.0%} {label}{remark}")
            self._printed = now
        self._label = label

    def say(self, text: str) -> None:
        with self._bar.external_write_mode(sys.stderr) if self._bar else contextlib.nullcontext():
            click.echo(text, err=True)

    def note(self, text: str, pair: str = "") -> None:
        if not self._quiet and text not in self._backends:
            self.say(f"{pair}: {text}" if pair else text)
        if isinstance(text, Note) and text.kind == "backend":  # it is the same for all pairs
            self._backends.add(text)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            self.say(record.getMessage())
        elif not (self._batch and hasattr(record, "note")):  # a pair's notes come with its outcome
            self.note(record.getMessage())

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        super().close()


@contextlib.contextmanager
def console(quiet: bool, *, batch: bool = False) -> Iterator[Console]:
    """Shows the package's notes, and for a single pair its warnings as they arise."""
    output, logger = Console(quiet, batch), logging.getLogger("lestereo_gpu")
    logger.setLevel(logging.INFO)
    logger.addHandler(output)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if batch else "always", StereoWarning)
            warnings.showwarning = lambda message, *_, **__: output.say(f"warning: {message}")
            yield output
    finally:
        logger.removeHandler(output)
        output.close()


@contextlib.contextmanager
def mute_decoders() -> Iterator[None]:
    """libtiff and libpng print their own complaints, which would come ahead of our one line."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
