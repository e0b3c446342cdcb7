"""The self-test: before its first use, a GPU must do what the CPU does."""

import contextlib
import hashlib
from collections.abc import Callable, Iterable

import numpy as np

from lestereo_gpu.core.version import __version__
from lestereo_gpu.device import discovery
from lestereo_gpu.device.cache import cache_folder
from lestereo_gpu.device.source import files, kernel_source
from lestereo_gpu.errors import RunError
from lestereo_gpu.matching.selftest import stages


def check_device(number: int, cuts: str) -> dict[str, float]:
    """How far each part is from the CPU's, as a fraction. Raises if one is too far."""
    from lestereo_gpu.device.cuda import CudaDevice  # these three import CuPy
    from lestereo_gpu.device.stream import Stream
    from lestereo_gpu.matching.selftest import expansion

    gpu = CudaDevice(Stream(number))
    # The GPU rounds differently, so a fit may take another turn, and a run another course.
    parts: dict[str, tuple[Callable[[], Iterable[float]], float]] = {
        "costs": (lambda: expansion.check_costs(gpu), 0.005)
    }
    if cuts == "device":
        parts["moves"] = lambda: expansion.check_fused_moves(gpu), 0.001
        parts["fitted moves"] = lambda: expansion.check_pooling_ahead(gpu), 0.001
        parts["proposals"] = lambda: expansion.check_proposals(gpu), 0.011  # one cell in a hundred
        parts["cuts"] = lambda: expansion.check_cuts(gpu), 0.001
        parts["stages"] = lambda: stages.check_stages(gpu).values(), stages.TOLERANCE
    parts["energies"] = lambda: expansion.check_energies(number, cuts), 0.03
    errors = {}
    with contextlib.closing(gpu):
        for name, (measure, tolerance) in parts.items():
            errors[name] = error = float(np.max(list(measure())))
            if not error <= tolerance:  # NaN fails too
                raise RunError(f"its {name} differ from the CPU's by {error:.2%}")
    return errors


def check_once(number: int, cuts: str) -> None:
    """Runs the self-test, unless this GPU has passed with this driver and this source."""
    software = {**discovery.describe(number), "device": None, "ours": __version__}
    identity = repr((discovery.uuid(number), software, list(map(kernel_source, files()))))
    marker = cache_folder() / f"passed-{cuts}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
    if not marker.exists():
        check_device(number, cuts)
        with contextlib.suppress(OSError):  # the test then simply runs again
            marker.touch()
