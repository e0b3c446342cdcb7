"""One view's labels and energy, and the comparators' compiled loops on them."""

import ctypes
import functools
import hashlib
import os
import subprocess
from pathlib import Path

import numpy as np

from lestereo_gpu.device import native
from lestereo_gpu.device.cost import FeatureCost
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.expansion.cpu.optimizer import HostLabeling, host_costs
from lestereo_gpu.expansion.cpu.pool import ThreadPool
from lestereo_gpu.expansion.cpu.workspace import make_unary
from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.settings import Settings

_HERE = Path(__file__).parent
_PROJECT = _HERE.parents[1]
# As in CMakeLists.txt, so that the comparators get the package's instructions and layouts.
_AVX2 = "-mavx2 -mfma -mbmi -mbmi2 -mpopcnt"
_FLAGS = {
    "baseline": "",
    "avx2": _AVX2,
    "avx512": f"{_AVX2} -mavx512f -mavx512bw -mavx512dq -mavx512vl",
}
_ARRAYS = np.dtype(
    [
        ("pointers", "7u8"),
        ("sizes", "6i4"),
        ("caps", "2i4"),
        ("numbers", "6f4"),
        ("feature_weights", "2f4"),
    ]
)


@functools.cache
def _library(method: str, isa: str) -> ctypes.CDLL:
    """Built on first use, and kept by the hash of its sources."""
    source = _HERE / f"{method}.cpp"
    files = source, _HERE / "field.h", Path(__file__), *sorted(_PROJECT.glob("kernels/*/*.h"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
    path = _PROJECT / "build" / "comparators" / f"{method}-{isa}-{digest}.so"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        flags = f"-std=c++17 -O3 -shared -fPIC -fno-math-errno -DLESTEREO_ISA={isa}"
        checks = "-Wall -Wextra -Werror -Wno-maybe-uninitialized -Wno-uninitialized"
        partial = path.with_suffix(f".{os.getpid()}")
        options = f"{flags} {checks} {_FLAGS[isa]} -fvisibility-inlines-hidden".split()
        subprocess.run(
            ["g++", *options, "-I", _PROJECT / "kernels", source, "-o", partial], check=True
        )
        partial.replace(path)
    return ctypes.CDLL(str(path))


class Field:
    """Of a left view whose range starts at 0. See field.h."""

    def __init__(self, problem: Problem, settings: Settings, method: str) -> None:
        self.problem, self.settings, self._method = problem, settings, method
        self._library = _library(method, native.isa())
        self._labeling = HostLabeling(problem, settings, ThreadPool(1))
        space, costs = (
            self._labeling.space,
            host_costs(CpuDevice(), problem, settings, ThreadPool(0)),
        )
        self.labels = native.interior(space.labels, problem.shape[1])  # a plane and its cost
        self.unary = make_unary(costs, problem.level, settings)
        self.uncounted = 0.0  # seconds that a compiled binding would not have taken
        self._keys = np.random.default_rng(settings.seed)

        self._arrays = arrays = np.zeros((), _ARRAYS)
        guide = costs.guide if settings.radius else native.pad(problem.colours.numpy())
        self._held = [space.labels, space.weights, guide, costs.statistics]
        if isinstance(term := problem.cost, FeatureCost):
            self._held += [None, *costs.cost[:2]]
            arrays["caps"], arrays["feature_weights"], layers, cap = term.caps, term.weights, 0, 0.0
        else:
            self._held += [costs.cost[0], None, None]
            layers, cap = term.volume.shape[0], term.volume_cap
        arrays["pointers"] = [0 if one is None else one.ctypes.data for one in self._held]
        layout = *problem.shape[::-1], space.labels.shape[2]
        arrays["sizes"] = *layout, settings.neighbors, settings.radius, layers
        limits = *problem.disparity_range, problem.margin, settings.smoothness_cap
        arrays["numbers"] = *limits, 255 / settings.gamma, cap

    def energy(self) -> float:
        return self._labeling.energies()()[0]

    def call(self, step: str, *arguments: np.ndarray | int) -> None:
        """Each call has random numbers of its own."""
        key = ctypes.c_uint64(int(self._keys.integers(2**63)))
        passed = [_address(one) if isinstance(one, np.ndarray) else int(one) for one in arguments]
        self._library[f"{self._method}_{step}"](_address(self._arrays), key, *passed)


def _address(array: np.ndarray) -> ctypes.c_void_p:
    assert array.flags.c_contiguous
    return ctypes.c_void_p(array.ctypes.data)
