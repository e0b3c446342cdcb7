"""What a run tells its caller as it goes: progress, time per stage, notes and warnings."""

import contextlib
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Mapping

from lestereo_gpu.errors import StereoWarning

Callback = Callable[[str, float], object]  # the stage's name, and the share of all work done

log = logging.getLogger("lestereo_gpu")


class Journal:
    """`efforts` gives each stage's expected time, in any one unit."""

    def __init__(self, callback: Callback, efforts: Mapping[str, float]) -> None:
        self._callback, self._efforts = callback, efforts
        self._done = 0.0
        self.seconds: dict[str, float] = {}
        self.notes: list[str] = []
        self.warnings: list[StereoWarning] = []

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[Callable[[float], None]]:
        """Gives a function to call with the share of this stage that is done."""
        effort, total, started = (
            self._efforts.get(name, 0),
            sum(self._efforts.values()),
            time.perf_counter(),
        )

        def report(share: float) -> None:
            self._callback(name, min(round((self._done + min(share, 1) * effort) / total, 9), 1.0))

        report(0)
        yield report
        report(1)
        self._done += effort
        self.seconds[name] = time.perf_counter() - started

    def note(self, text: str) -> None:
        self.notes.append(text)
        log.info(text)

    def warn(self, warning: StereoWarning) -> None:
        self.warnings.append(warning)
        # No registry: every pair's warning is shown, also when an earlier pair had the same.
        warnings.warn_explicit(warning, StereoWarning, "lestereo_gpu", 0)
