"""Small runs of the CPU and CUDA kernels under ASan and UBSan."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lestereo_gpu
from lestereo_gpu.device import native

ROOT = Path(__file__).parents[2]
CMAKE = shutil.which("cmake", path=Path(sys.executable).parent) or "cmake"


def run_sanitized(*tests, **environment):
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment |= {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:protect_shadow_gap=0",
    }
    command = [sys.executable, "-P", "-m", "pytest", "-qxs", "-p", "no:cacheprovider", *tests]
    ended = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stdout[-3000:] + ended.stderr[:5000]
    assert " passed" in ended.stdout


@pytest.mark.slow
def test_the_cpu_kernels(tmp_path):
    build, package = ROOT / "build" / "sanitized", tmp_path / "lestereo_gpu"
    options = ["-DLESTEREO_SANITIZE=ON", f"-DPython_EXECUTABLE={sys.executable}"]
    subprocess.run([CMAKE, "-S", ROOT, "-B", build, *options], check=True)
    subprocess.run([CMAKE, "--build", build, "--target", native.isa()], check=True)
    shutil.copytree(Path(lestereo_gpu.__file__).parent, package)
    (module,) = build.glob(f"{native.isa()}.*.so")
    shutil.copy(module, package / "device/native")
    run_sanitized(
        "tests/matching/test_matcher.py::test_odd_pairs_give_finite_maps",
        "tests/expansion/test_moves.py::test_the_reported_energy_is_the_references",
        "tests/expansion/test_unary.py::test_raw_costs",
        "tests/expansion/test_unary.py::test_pooled_costs",
        "tests/kernels", "--ignore", __file__,
        "-k", f"{native.isa()} or noise",
        PYTHONPATH=str(tmp_path),
    )  # fmt: skip


@pytest.mark.slow
def test_the_cuda_kernels():
    import nvidia.cuda_nvrtc

    # ASan's own dlopen hides where NVRTC looks for its second library.
    nvrtc = str(Path(nvidia.cuda_nvrtc.__path__[0]) / "lib")
    run_sanitized(
        "tests/cuda/test_choice.py::test_the_self_test_with_exact_allocations",
        LD_LIBRARY_PATH=nvrtc,
    )
