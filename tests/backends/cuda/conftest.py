"""These tests run on a real GPU where there is one, and on the stand-in elsewhere."""

import contextlib

import pytest
import standin

from lestereo_gpu.backends.cuda import device


@pytest.fixture(autouse=True)
def gpu(monkeypatch, tmp_path_factory):
    """The stand-in's controls, or None on a real GPU."""
    # These tests share a cache, so that the self-test runs once.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "gpu-cache"))
    runtime = standin.install()
    if runtime is not None:
        monkeypatch.setattr(device, "driver_installed", lambda: True)
        runtime.reset()
    return runtime


@pytest.fixture
def card():
    from lestereo_gpu.backends.cuda.card import Card

    with contextlib.closing(Card(0)) as card:
        yield card


@pytest.fixture
def standin_only(gpu):
    if gpu is None:
        pytest.skip("it needs a fault that only the stand-in can stage")
    return gpu


@pytest.fixture(params=[0, 1, 2], ids=["forward", "reverse", "shuffled"])
def thread_order(request, gpu):
    if gpu is not None:
        gpu.order = request.param


def pytest_itemcollected(item):
    """A signal cannot end a kernel that hangs."""
    item.add_marker(pytest.mark.timeout(method="thread"))
