"""A backend: a device for the stages, and an optimiser for the moves."""

from typing import TYPE_CHECKING, NamedTuple

from lestereo_gpu.core.journal import Message, Note
from lestereo_gpu.core.machine import worker_count
from lestereo_gpu.device.base import Device
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.expansion.cpu.optimizer import CpuOptimizer
from lestereo_gpu.expansion.problem import Optimizer
from lestereo_gpu.settings import Settings

if TYPE_CHECKING:
    from lestereo_gpu.device.cuda import CudaDevice


class Backend(NamedTuple):
    """With host cuts, the stages run on the CPU, and the GPU computes only the unary costs."""

    device: Device  # of the stages
    optimizer: Optimizer
    gpu: "CudaDevice | None" = None
    messages: tuple[Message, ...] = ()  # for the user: what was chosen, and why

    @property
    def cuts(self) -> str | None:
        return None if self.gpu is None else "device" if self.gpu is self.device else "host"

    @property
    def gpu_number(self) -> int | None:
        return self.gpu.stream.gpu if self.gpu else None

    def setup(self) -> None:
        """Get ready for a match, and count its work on the GPU from zero."""
        self.optimizer.setup()
        if self.gpu:
            self.gpu.stream.counts |= dict.fromkeys(self.gpu.stream.counts, 0)

    def release(self) -> None:
        for device in {self.device, self.gpu or self.device}:
            device.release()

    def close(self) -> None:
        self.optimizer.close()
        for device in {self.device, self.gpu or self.device}:
            device.close()


def cpu_backend(settings: Settings, reason: str = "", *warnings: StereoWarning) -> Backend:
    device, note = CpuDevice(worker_count(settings)), f"using the CPU{reason and ': '}{reason}"
    return Backend(device, CpuOptimizer(settings, device), None, (Note.on_backend(note), *warnings))


def gpu_backend(number: int, cuts: str, settings: Settings) -> Backend:
    """A backend on that GPU, with "device" or "host" cuts. CuPy is imported only now."""
    from lestereo_gpu.device.cuda import CudaDevice
    from lestereo_gpu.device.stream import Stream
    from lestereo_gpu.expansion.cpu.host_cuts import HostCutsOptimizer
    from lestereo_gpu.expansion.cuda.device_cuts import DeviceOptimizer
    from lestereo_gpu.expansion.cuda.streams import CudaCosts

    gpu = CudaDevice(Stream(number))
    if cuts == "device":
        return Backend(gpu, DeviceOptimizer(gpu), gpu)
    host = CpuDevice(worker_count(settings))
    return Backend(host, HostCutsOptimizer(settings, host, CudaCosts(gpu)), gpu)
