"""Which backend a match runs on."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.backends.cuda import device as gpu
from lestereo_gpu.errors import InputError, RunError, StereoWarning
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.runtime.journal import log
from lestereo_gpu.settings import Settings

# Importing CuPy and opening a card take about two seconds; the rest is for a poor estimate.
START_UP_SECONDS = 4.0


class Choice(NamedTuple):
    backend: Backend
    messages: list[str | StereoWarning]  # for the user: what was chosen, and why
    device: int | None = None


def choose_backend(settings: Settings, cpu_seconds: float = math.inf) -> Choice:
    """`cpu_seconds` is what the CPU would take for the work that a GPU could spare it."""
    cpu = CpuBackend(settings)
    if settings.backend == "cpu":
        return Choice(cpu, ["using the CPU"])
    insists = settings.backend == "cuda" or settings.device is not None
    unasked = not insists and settings.cuts == "auto"
    if unasked and cpu_seconds < START_UP_SECONDS and gpu.driver_installed():
        return Choice(
            cpu, ["using the CPU: one pair of this size is done before a GPU has started"]
        )
    try:
        return _first_that_works(settings)
    except RunError as error:
        if insists:
            kind = InputError if isinstance(error, gpu.NoDeviceError) else RunError
            raise kind(
                f"the GPU cannot be used: {error}; the cpu backend (--backend cpu) needs none"
            ) from error
        if isinstance(error, gpu.NoDeviceError):
            return Choice(cpu, [f"using the CPU: {error}"])
        message = f"the GPU cannot be used, so the CPU is: {error}; see `lestereo-gpu doctor`"
        return Choice(cpu, ["using the CPU", StereoWarning("gpu-unusable", message)])


def usable_devices(settings: Settings) -> list[int]:
    """The GPUs that these settings could run on. Empty means the CPU."""
    if (first := choose_backend(settings).device) is None:
        return []
    usable = [first]
    for device in sorted(set(gpu.candidates(settings.device)) - {first}):
        try:
            choose_backend(settings.replace(device=device))
            usable.append(device)
        except RunError as error:
            log.info("leaving out GPU %d: %s", device, error)
    return usable


def _first_that_works(settings: Settings) -> Choice:
    failures: dict[tuple[int, str], str] = {}
    for device, cuts in _ways(settings):
        try:
            from lestereo_gpu.backends.cuda.opening import open_backend

            backend, name = open_backend(device, cuts, settings), gpu.describe(device)["device"]
        except Exception as error:  # a broken installation can raise anything
            failures[device, cuts] = gpu.one_line(error)
            continue
        messages: list[str | StereoWarning] = [f"using GPU {device}: {name}, with {cuts} cuts"]
        for (other, _), cause in failures.items():
            if other == device:
                text = f"cuts run on the host, which is slower: {cause}; see `lestereo-gpu doctor`"
                messages.append(StereoWarning("device-cuts-unusable", text))
            else:
                messages.append(f"leaving out GPU {other}: {cause}")
        return Choice(backend, list(dict.fromkeys(messages)), device)
    raise RunError(next(iter(failures.values())))


def _ways(settings: Settings) -> Iterator[tuple[int, str]]:
    """Each card, and each kind of cut on it, best first."""
    usual = ("host",) if settings.solver == "pymaxflow" else ("device", "host")
    for device in gpu.candidates(settings.device):
        for cuts in usual if settings.cuts == "auto" else (settings.cuts,):
            yield device, cuts
