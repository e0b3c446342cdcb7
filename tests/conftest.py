import contextlib
import os
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
import standin
from scenes import render, slanted, write_pair

from lestereo_gpu.device import discovery, native


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(params=native.isas())
def isa(request, monkeypatch):
    """Runs the test with each instruction set of this machine."""
    monkeypatch.setenv("LESTEREO_ISA", request.param)
    return request.param


@pytest.fixture
def standin_gpu(monkeypatch, tmp_path_factory):
    """Makes a GPU available. Gives the stand-in's controls, or None where there is a real GPU."""
    # These tests share a cache, so that the self-test runs once.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "gpu-cache"))
    runtime = standin.install()
    if runtime is not None:
        monkeypatch.setattr(discovery, "driver_installed", lambda: True)
        runtime.reset()
    return runtime


@pytest.fixture
def cuda(standin_gpu):
    """The first GPU, as a device."""
    from lestereo_gpu.device.cuda import CudaDevice
    from lestereo_gpu.device.stream import Stream

    with contextlib.closing(CudaDevice(Stream(0))) as device:
        yield device


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, laid out as docs/benchmarks.md says."""
    folder = Path(os.environ.get("LESTEREO_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set LESTEREO_DATA to the folder of public data sets")
    return folder


@pytest.fixture(scope="session")
def pair():
    """A small slanted plane: left, right and the true disparity."""
    return render(slanted, 72, 110)


@pytest.fixture
def pair_flags(pair, tmp_path):
    """That pair on disk, as the flags of `run`."""
    left, right = write_pair(tmp_path, *pair[:2])
    return ["--left", left, "--right", right, "--out", tmp_path / "out"]


@pytest.fixture
def later_release(monkeypatch):
    """As if `balanced` were retuned, and there were one more setting and one more option."""
    from lestereo_gpu import settings
    from lestereo_gpu.batch import resume
    from lestereo_gpu.cli import options
    from lestereo_gpu.io import config
    from lestereo_gpu.matching import job

    @dataclass(frozen=True, kw_only=True)
    class Settings(settings.Settings):
        novelty: int = 3

    @dataclass(frozen=True)
    class Options(job.Options):
        mask: str | None = None

    monkeypatch.setitem(settings.PRESETS, "balanced", {"smoothness": 0.6, "cells": (24, 8)})
    for module in (options, config, resume):
        monkeypatch.setattr(module, "Settings", Settings)
    monkeypatch.setattr(job, "Options", Options)
