"""A pair in, a Result out."""

import os
from types import TracebackType
from typing import Any, Self

import numpy as np

from lestereo_gpu.backends.choice import Choice, choose_backend
from lestereo_gpu.backends.cpu.pool import Pool, ThreadPool
from lestereo_gpu.backends.mccnn import Network
from lestereo_gpu.cameras.calibration import Calibration
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.rectification import apply_calibration
from lestereo_gpu.errors import InputError, RunError
from lestereo_gpu.io.calibration import read_calibration
from lestereo_gpu.io.files import PathLike
from lestereo_gpu.io.images import read_image
from lestereo_gpu.matching.pipeline import Tools, match_pair, stage_efforts
from lestereo_gpu.model.images import check_same_size, checked_image, normalized_pair
from lestereo_gpu.results.result import Result
from lestereo_gpu.runtime.journal import Callback, Journal
from lestereo_gpu.runtime.machine import check_memory, usable_cores
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.costs import given_volumes, load_network, needs_network
from lestereo_gpu.stages.survey import fit_range

CalibrationLike = Calibration | Camera | PathLike | list[PathLike] | tuple[PathLike, ...]


class Matcher:
    """Matches pair after pair, keeping its workers and compiled kernels. One thread at a time."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._pool: Pool | None = None
        self._choice: Choice | None = None
        self._network: Network | None = None
        self._cancelled = False
        self.settings = _or_default(settings)

    def match(
        self,
        left: Any,
        right: Any,
        *,
        min_disparity: int | None = None,
        max_disparity: int | None = None,
        calibration: CalibrationLike | None = None,
        rectify: bool | None = None,
        cost_volume: Any = None,
        right_cost_volume: Any = None,
        progress: Callback | None = None,
    ) -> Result:
        """Match two arrays or image files. docs/python.md describes the arguments."""
        self._cancelled = False

        def report(stage: str, share: float) -> None:
            if self._cancelled:
                raise RunError("the match was cancelled")
            if progress is not None:
                progress(stage, share)

        ends = {"min_disparity": min_disparity, "max_disparity": max_disparity}
        settings = self.settings.replace(**{k: v for k, v in ends.items() if v is not None})
        if cost_volume is None and (right_cost_volume is not None or settings.cost == "volume"):
            raise InputError(
                "the left view's cost volume is missing: give one, or choose another cost"
            )
        journal = Journal(report, stage_efforts(settings, has_volume=cost_volume is not None))

        with journal.stage("reading"):
            if not isinstance(calibration, Calibration | Camera | None):
                calibration = read_calibration(calibration)
            pair = apply_calibration(*_load_pair(left, right), calibration, rectify)
            volumes: list[np.ndarray] = []
            stated = pair.max_disparity
            if cost_volume is not None:
                if pair.inside is not None:
                    raise InputError("a cost volume is for a rectified pair, but this one is raw")
                sources, size = (
                    (cost_volume, right_cost_volume),
                    (len(pair.left), pair.left.shape[1]),
                )
                volumes, settings = given_volumes(sources, *size, settings, stated, journal)
            elif (
                settings.max_disparity is None
                and stated is not None
                and stated >= (settings.min_disparity or 0)
            ):
                settings = settings.replace(max_disparity=stated)
            settings = fit_range(settings, pair.left.shape[1], journal)
        try:
            with journal.stage("setup"):
                tools = self._tools(settings, journal)
            return match_pair(pair, settings, volumes, tools, journal)
        except InputError:
            raise
        except BaseException:
            self.close()  # workers may be in the middle of a call; the next match starts new ones
            raise

    def cancel(self) -> None:
        """From another thread: make the running `match` raise RunError soon."""
        self._cancelled = True
        if (pool := self._pool) is not None:
            pool.stop()

    def close(self) -> None:
        """Stop the workers and free the device's memory."""
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.close()
        if self._choice is not None:
            self._choice.backend.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def _tools(self, settings: Settings, journal: Journal) -> Tools:
        workers = settings.workers or usable_cores()
        self._choice = choice = self._choice or choose_backend(settings)
        on_gpu, network = choice.backend.name == "cuda", None
        if needs_network(settings):
            device = (settings.device or 0) if on_gpu else None
            self._network = network = self._network or load_network(settings, device, workers)
        self._pool = self._pool or make_pool(settings, choice.backend.name)
        journal.note(choice.reason)
        if choice.warning is not None:
            journal.warn(choice.warning)
        return Tools(choice.backend, self._pool, network)


def match(
    left: Any,
    right: Any,
    settings: Settings | None = None,
    *,
    preset: str | None = None,
    **options: Any,
) -> Result:
    """Match one pair. `options` are keywords of `Matcher.match`, and fields of `Settings`."""
    if preset is not None and settings is not None:
        raise InputError("give either settings or a preset, not both")
    names = "calibration", "rectify", "cost_volume", "right_cost_volume", "progress"
    arguments = {name: options.pop(name) for name in names if name in options}
    base = Settings.preset(preset) if preset else _or_default(settings)
    with Matcher(base.replace(**options)) as matcher:
        return matcher.match(left, right, **arguments)


def make_pool(settings: Settings, backend: str) -> Pool:
    workers = settings.workers or usable_cores()
    # PyMaxflow holds the GIL, and with a GPU the main thread needs it to feed the device.
    usual = "processes" if backend == "cuda" or settings.solver == "pymaxflow" else "threads"
    if (settings.pool or usual) == "threads":
        return ThreadPool(workers)
    from lestereo_gpu.backends.cpu.processes import ProcessPool

    return ProcessPool(workers)


def _or_default(settings: Settings | None) -> Settings:
    if not isinstance(settings, Settings | None):
        raise InputError(f"expected Settings, such as Settings.preset('fast'), not {settings!r}")
    return settings or Settings()


def _load_pair(left: Any, right: Any) -> tuple[np.ndarray, np.ndarray]:
    images, names = [], []
    for source, name in ((left, "the left image"), (right, "the right image")):
        is_file = isinstance(source, str | os.PathLike)
        images.append(read_image(source) if is_file else checked_image(source, name))
        names.append(source if is_file else name)
    check_same_size(images[0], images[1], (names[0], names[1]))
    check_memory(images[0].shape[0] * images[0].shape[1])
    return normalized_pair(images[0], images[1])
