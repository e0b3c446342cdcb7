"""Which backend a match runs on."""

import math
from collections.abc import Iterator

from lestereo_gpu.core.journal import Message, Note, log
from lestereo_gpu.device import discovery
from lestereo_gpu.errors import InputError, RunError, StereoWarning
from lestereo_gpu.matching.backend import Backend, cpu_backend, gpu_backend
from lestereo_gpu.settings import Settings

# Importing CuPy and opening a GPU take about two seconds; the rest is for a poor estimate.
START_UP_SECONDS = 4.0


def choose_backend(settings: Settings, cpu_seconds: float = math.inf) -> Backend:
    """`cpu_seconds` is what the CPU would take for the work that a GPU could spare it."""
    cpu = cpu_backend(settings)  # it raises if the solver is missing, whatever is chosen
    if settings.backend == "cpu":
        return cpu
    insists = settings.backend == "cuda" or settings.device is not None
    unasked = not insists and settings.cuts == "auto"
    if unasked and cpu_seconds < START_UP_SECONDS and discovery.driver_installed():
        return cpu_backend(settings, "one pair of this size is done before a GPU has started")
    try:
        return _first_that_works(settings)
    except RunError as error:
        if insists:
            kind = InputError if isinstance(error, discovery.NoDeviceError) else RunError
            raise kind(
                f"the GPU cannot be used: {error}; the cpu backend (--backend cpu) needs none"
            ) from error
        if isinstance(error, discovery.NoDeviceError):
            return cpu_backend(settings, str(error))
        message = f"the GPU cannot be used, so the CPU is: {error}; see `lestereo-gpu doctor`"
        return cpu_backend(settings, "", StereoWarning("gpu-unusable", message))


def usable_devices(settings: Settings) -> list[int]:
    """The GPUs that these settings could run on. Empty means the CPU."""
    if (first := choose_backend(settings).gpu_number) is None:
        return []
    usable = [first]
    for device in sorted(set(discovery.candidates(settings.device)) - {first}):
        try:
            choose_backend(settings.replace(device=device))
            usable.append(device)
        except RunError as error:
            log.info("leaving out GPU %d: %s", device, error)
    return usable


def _first_that_works(settings: Settings) -> Backend:
    failures: dict[tuple[int, str], str] = {}
    for device, cuts in _ways(settings):
        try:
            from lestereo_gpu.matching.selftest import check_once

            check_once(device, cuts)
            backend = gpu_backend(device, cuts, settings)
            name = discovery.describe(device)["device"]
        except Exception as error:  # a broken installation can raise anything
            failures[device, cuts] = discovery.one_line(error)
            continue
        messages: list[Message] = [Note.on_backend(f"using GPU {device}: {name}, with {cuts} cuts")]
        for (other, _), cause in failures.items():
            if other == device:
                text = f"cuts run on the host, which is slower: {cause}; see `lestereo-gpu doctor`"
                messages.append(StereoWarning("device-cuts-unusable", text))
            else:
                messages.append(f"leaving out GPU {other}: {cause}")
        return backend._replace(messages=tuple(dict.fromkeys(messages)))
    raise RunError(next(iter(failures.values())))


def _ways(settings: Settings) -> Iterator[tuple[int, str]]:
    """Each GPU, and each kind of cut on it, best first."""
    usual = ("host",) if settings.solver == "pymaxflow" else ("device", "host")
    for device in discovery.candidates(settings.device):
        for cuts in usual if settings.cuts == "auto" else (settings.cuts,):
            yield device, cuts
