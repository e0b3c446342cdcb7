"""What a run tells its caller as it goes: progress, time per stage, notes and warnings."""

import contextlib
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Mapping

from lestereo_gpu.errors import StereoWarning

Callback = Callable[[str, float], object]  # the stage's name, and the fraction of all work done
Report = Callable[[float], None]  # hears the fraction of one piece of work that is done

log = logging.getLogger("lestereo_gpu")


class Note(str):
    """A note for the user. Its `kind` is "backend" where it holds for every pair of a batch."""

    kind = "pair"

    @classmethod
    def on_backend(cls, text: str) -> "Note":
        note = cls(text)
        note.kind = "backend"
        return note


Message = str | StereoWarning


def portion(report: Report, start: float, end: float) -> Report:
    """A report for the part of a piece of work that lies between two fractions of it."""
    return lambda fraction: report(start + fraction * (end - start))


class Journal:
    """`efforts` gives each stage's expected time, in any unit. A silent journal only collects."""

    def __init__(
        self,
        callback: Callback = lambda *_: None,
        efforts: Mapping[str, float] | None = None,
        is_silent: bool = False,
    ) -> None:
        self._callback, self._efforts, self._is_silent = callback, efforts or {}, is_silent
        self._done, self._shown = dict[str, float](), 0.0
        self.seconds: dict[str, float] = {}
        self.notes: list[str] = []
        self.warnings: list[StereoWarning] = []

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[Report]:
        effort, total = self._efforts.get(name, 0), sum(self._efforts.values()) or 1
        started = time.perf_counter()

        def report(fraction: float) -> None:
            self._done[name] = min(fraction, 1) * effort
            # A stage may be run again, on another backend; the bar then waits for it.
            self._shown = max(self._shown, min(round(sum(self._done.values()) / total, 9), 1.0))
            self._callback(name, self._shown)

        report(0)
        yield report
        report(1)
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - started

    def tell(self, *messages: Message) -> None:
        """Notes, and warnings. A stage that is run again does not repeat itself."""
        for message in messages:
            if str(message) in map(str, (*self.notes, *self.warnings)):
                continue
            if isinstance(message, str):
                message = message if isinstance(message, Note) else Note(message)
                self.notes.append(message)
            else:
                self.warnings.append(message)
            if not self._is_silent:
                _announce(message)


def _announce(message: Message) -> None:
    if isinstance(message, str):
        log.info(message, extra={"note": message})
    else:  # With no registry, a pair's warning is shown also when an earlier pair had the same.
        warnings.warn_explicit(message, StereoWarning, "lestereo_gpu", 0)
