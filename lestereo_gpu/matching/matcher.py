"""A pair in, a Result out."""

import os
import threading
import weakref
from collections.abc import Sequence
from typing import Any, Self

from lestereo_gpu.core.journal import Callback, Journal
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.errors import InputError, RunError
from lestereo_gpu.io.stereo import has_both_views
from lestereo_gpu.matching.engine import Engine
from lestereo_gpu.matching.estimates import stage_efforts
from lestereo_gpu.matching.inputs import CalibrationLike, Images, Inputs
from lestereo_gpu.results.result import Result
from lestereo_gpu.settings import CHOICES, Settings


class Matcher:
    """Matches pair after pair, keeping its workers and compiled kernels. Threads take turns."""

    def __init__(
        self, settings: Settings | None = None, *, preset: str | None = None, **changes: Any
    ) -> None:
        self._engine, self._turn = Engine(), threading.RLock()
        self._busy = self._cancelled = False
        self.settings = _settings(settings, preset, changes)
        _matchers.add(self)

    def match(
        self,
        left: Any,
        right: Any = None,
        *,
        min_disparity: int | None = None,
        max_disparity: int | None = None,
        calibration: CalibrationLike | None = None,
        rectify: bool | None = None,
        cost_volume: Any = None,
        right_cost_volume: Any = None,
        mask_left: Any = None,
        mask_right: Any = None,
        nodata: float | None = None,
        bands: int | Sequence[int] | str | None = None,
        stereo_layout: str | None = None,
        prior: Any = None,
        prior_kind: str = "disparity",
        progress: Callback | None = None,
    ) -> Result:
        """Match two arrays or image files. docs/python.md describes the arguments."""
        ends = {"min_disparity": min_disparity, "max_disparity": max_disparity}
        if right is None and not stereo_layout and not has_both_views(left):
            raise InputError(
                "the right image is None, not a file or an array of numbers: "
                "if the left one holds both views, give its stereo_layout"
            )
        volumes = Pair(cost_volume, right_cost_volume)
        images = Images(
            Pair(left, right), stereo_layout, Pair(mask_left, mask_right), nodata, bands
        )
        inputs = Inputs(images, calibration, rectify, volumes, prior=prior, prior_kind=prior_kind)
        if isinstance(prior, Result):
            disparity = vars(prior)["disparity"]  # it is downloaded only if it is needed
            inputs = inputs._replace(prior=disparity, prior_kind="disparity", before=prior._state)
        return run_match(self, inputs, progress, **ends)

    def cancel(self) -> None:
        """From another thread: make the running `match` raise RunError soon."""
        self._cancelled = True
        if self._engine.backend is not None:
            self._engine.backend.optimizer.cancel()

    def close(self) -> None:
        """Stop the workers and free the device's memory, once any other thread's match is done."""
        with self._turn:
            if self._engine.backend is not None:
                self._engine.backend.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _start_afresh() -> None:
    """After a fork, workers, threads and a device are still the parent's."""
    for matcher in _matchers:
        _inherited.append(matcher._engine)  # destroying them would wait for threads that are gone
        matcher._engine, matcher._turn, matcher._busy = Engine(), threading.RLock(), False


_matchers, _inherited = weakref.WeakSet[Matcher](), list[Engine]()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def for_one_pair(settings: Settings) -> Matcher:
    matcher = Matcher(settings)
    matcher._engine.for_one_pair = True
    return matcher


def run_match(matcher: Matcher, inputs: Inputs, progress: Callback | None, **ends: Any) -> Result:
    """`Matcher.match`, for the package's own callers: a scene may state more than it takes."""
    settings = matcher.settings.replace(**{k: end for k, end in ends.items() if end is not None})
    with matcher._turn:
        if matcher._busy:
            raise InputError("a Matcher cannot match from its own progress callback: use another")
        matcher._busy, matcher._cancelled = True, False
        try:
            return _match(matcher, inputs, settings, progress)
        finally:
            matcher._busy = False


def _match(
    matcher: Matcher, inputs: Inputs, settings: Settings, progress: Callback | None
) -> Result:
    def report(stage: str, fraction: float) -> None:
        if matcher._cancelled:
            raise RunError("the match was cancelled")
        if progress is not None:
            progress(stage, fraction)

    if inputs.volumes[0] is not None:  # it was made from the images as they are, so they must stay
        settings = settings.replace(cost="volume", align=False)
    elif inputs.volumes[1] is not None or settings.cost == "volume":
        raise InputError(
            "the left view's cost volume is missing: give --cost-volume, or another --cost"
        )
    journal = Journal(report, stage_efforts(settings))
    try:
        return matcher._engine.match(inputs, settings, journal)
    except InputError:
        raise
    except BaseException:
        matcher.close()  # workers may be in the middle of a call; the next match starts new ones
        raise


def match(
    left: Any,
    right: Any = None,
    settings: Settings | None = None,
    *,
    preset: str | None = None,
    **options: Any,
) -> Result:
    """Match one pair. `options` are keywords of `Matcher.match`, and fields of `Settings`."""
    names = Matcher.match.__kwdefaults__ or {}
    arguments = {name: options.pop(name) for name in names if name in options}
    with for_one_pair(_settings(settings, preset, options)) as matcher:
        return matcher.match(left, right, **arguments)


def _settings(settings: Settings | None, preset: str | None, changes: dict[str, Any]) -> Settings:
    if preset is not None and settings is not None:
        raise InputError("give either settings or a preset, not both")
    if not isinstance(settings, Settings | None):
        raise InputError(f"expected Settings, such as Settings.preset('fast'), not {settings!r}")
    for name in (changes.keys() - CHOICES) & (Matcher.match.__kwdefaults__ or {}).keys():
        raise InputError(f"{name} is for one pair: pass it to the Matcher's match")
    return (Settings.preset(preset) if preset else settings or Settings()).replace(**changes)
