"""Every stage's kernels and every primitive, on the CPU and the GPU, against NumPy.

The inputs are those that the self-test's matches give each kernel.
"""

import copy
import functools
import importlib
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from references import primitives
from scenes import COSTS, CPU, random_planes, random_view

from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.device import native
from lestereo_gpu.device.array import Array, map_arrays
from lestereo_gpu.device.base import SgmParams
from lestereo_gpu.device.cost import Cost
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.matching.selftest.stages import TOLERANCE, check_stages, difference

KERNELS = {
    name: path.stem
    for path in sorted((Path(__file__).parents[2] / "kernels/stages").glob("*.cu"))
    for name in re.findall(r"^\w+_KERNEL\((\w+)", path.read_text(), re.MULTILINE)
}


class Recorder(CpuDevice):
    """Keeps each kernel's first launch for each set of shapes and numbers that it is given."""

    def __init__(self):
        super().__init__()
        self.launches = defaultdict(dict)

    def _launch(self, kernel, shape, arguments):
        way = tuple(one if np.isscalar(one) else getattr(one, "shape", None) for one in arguments)
        self.launches[kernel].setdefault(way, (shape, copy.deepcopy(arguments)))
        super()._launch(kernel, shape, arguments)


@functools.cache
def recorded_launches():
    check_stages(recorder := Recorder(), height=53, width=83)
    return recorder.launches


def on_host(argument):
    return argument if isinstance(argument, Cost) else map_arrays(Array.numpy, argument)


def check_kernel(device, kernel):
    reference = getattr(importlib.import_module(f"references.{KERNELS[kernel]}"), kernel)
    launches = recorded_launches()[kernel].values()
    assert launches, "no match of the self-test runs this kernel"
    for shape, arguments in launches:
        expected = copy.deepcopy(arguments)
        reference(*map(on_host, expected))
        found = [device.put(a.data.copy()) if isinstance(a, Array) else a for a in arguments]
        device.run(kernel, shape, *found)
        for ours, theirs in zip(expected, found, strict=True):
            if isinstance(ours, Array):
                assert difference(ours.data, device.get(theirs)[0]) <= TOLERANCE


def check_primitive(device, name, *arguments):
    expected, found = getattr(primitives, name)(*map(on_host, arguments)), []
    map_arrays(found.append, getattr(device, name)(*arguments))
    pairs = zip(expected if name == "sgm" else [expected], device.get(*found), strict=True)
    for ours, theirs in pairs:
        assert ours.shape == theirs.shape
        assert difference(ours, theirs) <= TOLERANCE


@pytest.fixture(params=[*native.isas(), "cuda"])
def device(request, monkeypatch):
    if request.param == "cuda":
        return request.getfixturevalue("cuda")
    monkeypatch.setenv("LESTEREO_ISA", request.param)
    return CPU


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel(device, kernel):
    check_kernel(device, kernel)


@pytest.mark.parametrize("size", [(1, 1), (2, 37), (23, 3), (41, 70)])
def test_filters_and_resizing(device, size):
    random = np.random.default_rng(size)
    for channels in ((), (2,), (16,)):
        values = Array(random.normal(size=(*size, *channels)).astype(np.float32))
        for radius in (1, 5, 30):
            check_primitive(device, "box_filter", values, radius)
        for factor in (0.5, 0.37) * (channels != (16,)):
            smaller = tuple(max(int(side * factor), 1) for side in size)
            check_primitive(device, "resize_area", values, smaller)
            check_primitive(device, "resize_nearest", values, smaller)
        check_primitive(device, "resize_nearest", values, (size[0] + 5, 2 * size[1]))


@pytest.mark.parametrize("size", [(1, 1), (2, 37), (23, 3), (21, 40)])
@pytest.mark.parametrize("radius", [1, 3, 9])
def test_the_weighted_median(device, size, radius):
    random = np.random.default_rng(radius)
    planes, colours = Array(random_planes(random, *size)), random_view(*size).colours
    kept, weights = Array(random.random(size) < 0.4), Array(random.random(size, np.float32))
    check_primitive(device, "weighted_median", planes, colours, kept, radius, 10.0)
    check_primitive(device, "weighted_median", planes, colours, kept, radius, 25.0, weights)


@pytest.mark.parametrize("cost", COSTS[:3])
@pytest.mark.parametrize(("block", "num_paths"), [(2, 4), (4, 8)])
@pytest.mark.parametrize(
    ("size", "ends"),
    [((1, 9), (0, 3)), ((19, 45), (-6, 9)), ((9, 91), (-30, 36)), ((5, 170), (-140, 141))],
)
def test_sgm(device, cost, block, num_paths, size, ends):
    view, shape = random_view(*size, cost), [-(-side // block) for side in size]
    greys = Pair(*map(Array, np.random.default_rng(0).uniform(0, 40, (2, *shape)).astype("f4")))
    scale = 134 / view.cost.maximum
    params = SgmParams(block, Range(*ends), num_paths, scale, 115 / scale, (30, 200, 60.0, 10.0))
    if cost == "volume":  # it has no layers beyond its own range
        params = params._replace(disparity_range=Range(max(ends[0], -6), min(ends[1], 9)))
    check_primitive(device, "sgm", view.cost, greys, params)
