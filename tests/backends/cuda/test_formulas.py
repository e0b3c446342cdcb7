"""NVRTC takes kernels/formulas/, and on the device they give what their NumPy twins give."""

from pathlib import Path

import numpy as np
import pytest
from scenes import random_planes

from lestereo_gpu.backends.cuda.source import OPTIONS, with_headers
from lestereo_gpu.model.graph import allows, move_graph
from lestereo_gpu.model.pair import Range
from lestereo_gpu.model.planes import disparities
from lestereo_gpu.model.proposals import Proposer, Step, propose
from lestereo_gpu.model.random import Random
from lestereo_gpu.model.view import View
from lestereo_gpu.settings import Settings

THREADS, SIDE = 32, 12


def on_device(planes, key):
    import cupy

    source = with_headers(Path(__file__).with_name("formulas.cu"))
    labels, answers = cupy.empty(planes.shape, "f4"), cupy.empty((THREADS, 8), "f4")
    labels.set(np.ascontiguousarray(planes))
    kernel = cupy.RawKernel(source, "formulas", options=OPTIONS)
    kernel((1,), (THREADS,), (labels, np.uint64(key), answers))
    return answers.get()


@pytest.mark.parametrize("seed", range(4))
def test_proposals_the_range_test_and_pair_weights(seed):
    planes, key = random_planes(np.random.default_rng(seed), SIDE, SIDE), 2**64 - 1 - seed
    view = View(0, np.zeros((SIDE, SIDE, 3)), Range(-1, 4), None, disparities(planes), 2)
    pair = np.s_[4, 2:4]
    for step, answer in enumerate(on_device(planes, key)):
        how, cell = Step(Proposer(step % 5), 1.5, 0.3), np.s_[0:SIDE, 0:SIDE]
        plane = propose(view, planes, cell, how, Random(key, 0, 0, step))
        np.testing.assert_allclose(answer[:3], plane, atol=1e-3, equal_nan=False)
        assert answer[3] == allows(view, plane)[pair][0]

        labels, new = (np.dstack([p + 0 * planes, 0 * view.rough]) for p in (planes, plane))
        graph = move_graph(view, Settings(smoothness=1), labels, new, np.ones(view.shape, bool))
        arcs = graph[1][pair][0], graph[2][pair][1]
        np.testing.assert_allclose(answer[6:], arcs, atol=1e-3, equal_nan=False)
