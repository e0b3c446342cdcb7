"""A CUDA backend that is ready: its card has passed the self-test, and its kernels are compiled."""

import contextlib
import hashlib

from lestereo_gpu.backends.cuda import device as gpu
from lestereo_gpu.backends.cuda import selftest
from lestereo_gpu.backends.cuda.backend import DeviceBackend
from lestereo_gpu.backends.cuda.cache import cache_folder
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.costs import CudaCosts
from lestereo_gpu.backends.cuda.host_cuts import HostCutsBackend
from lestereo_gpu.backends.cuda.source import DEVICE_CUTS, FILES, kernel_source
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.runtime.version import __version__
from lestereo_gpu.settings import Settings


def open_backend(device: int, cuts: str, settings: Settings) -> Backend:
    _test_once(device, cuts)
    card = Card(device)
    with card.active():
        card.compile(f"{settings.aggregation}_filter", "views", *DEVICE_CUTS * (cuts == "device"))
    if cuts == "device":
        return DeviceBackend(card)
    return HostCutsBackend(settings, CudaCosts(card), card.counts)


def _test_once(device: int, cuts: str) -> None:
    """Unless this card has passed with this driver and source before."""
    sources = [kernel_source(name) for name in FILES]
    software = {**gpu.describe(device), "device": None, "ours": __version__}
    identity = repr((gpu.uuid(device), software, sources))
    marker = cache_folder() / f"passed-{cuts}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
    if not marker.exists():
        selftest.check_device(device, cuts)
        with contextlib.suppress(OSError):  # the test then simply runs again
            marker.touch()
