"""These tests run on a real GPU where there is one, and on the stand-in elsewhere."""

import pytest


@pytest.fixture(autouse=True)
def gpu(standin_gpu):
    """The stand-in's controls, or None on a real GPU."""
    return standin_gpu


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
