"""Which backend a match runs on."""

from typing import NamedTuple

from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.backends.cuda import device as gpu
from lestereo_gpu.errors import InputError, RunError, StereoWarning
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.runtime.journal import log
from lestereo_gpu.settings import Settings


class Choice(NamedTuple):
    backend: Backend
    messages: list[str | StereoWarning]  # for the user: what was chosen, and why


def choose_backend(settings: Settings) -> Choice:
    cpu = CpuBackend(settings)
    if settings.backend == "cpu":
        return Choice(cpu, ["using the CPU"])
    try:
        return _open_device(settings)
    except InputError:
        raise
    except Exception as error:  # a broken installation can raise anything
        cause = gpu.one_line(error)
        if settings.backend == "cuda" or settings.device is not None:
            kind = InputError if isinstance(error, gpu.NoDeviceError) else RunError
            raise kind(f"the GPU cannot be used: {cause}; the cpu backend needs none") from error
        if isinstance(error, gpu.NoDeviceError):
            return Choice(cpu, [f"using the CPU: {cause}"])
        message = f"the GPU cannot be used, so the CPU is: {cause}; see `lestereo-gpu doctor`"
        return Choice(cpu, ["using the CPU", StereoWarning("gpu-unusable", message)])


def _open_device(settings: Settings) -> Choice:
    device = settings.device or 0
    gpu.check_number(device)
    from lestereo_gpu.backends.cuda.costs import CudaCosts
    from lestereo_gpu.backends.cuda.host_cuts import HostCutsBackend

    if settings.backend == "auto":
        gpu.verify_once(device)
    costs = CudaCosts(device)
    costs.compile(settings.aggregation)
    note = f"using GPU {device}: {gpu.describe(device)['device']}"
    return Choice(HostCutsBackend(settings, costs), [note])


def usable_devices(settings: Settings) -> list[int]:
    """The GPUs that these settings could run on. Empty means the CPU."""
    if choose_backend(settings).backend.name == "cpu":
        return []
    if settings.device is not None:
        return [settings.device]
    usable = [0]
    for device in range(1, gpu.device_count()):
        try:
            choose_backend(settings.replace(device=device))
            usable.append(device)
        except RunError as error:
            log.info("leaving out GPU %d: %s", device, error)
    return usable
