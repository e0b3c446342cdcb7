"""Data goes down the line of stages once."""

import numpy as np
import pytest
from scenes import render, slanted

from lestereo_gpu import match
from lestereo_gpu.device.cpu import CpuDevice

STAGES = ["reading", "setup", "rectify", "survey", "costs", "rough match"]
STAGES += ["left view", "right view", "post-processing", "evidence"]


def test_each_stage_is_entered_once_and_in_order(pair):
    heard = []
    result = match(*pair[:2], progress=lambda stage, _: heard.append(stage))
    entered = [
        stage for stage, before in zip(heard, [None, *heard], strict=False) if stage != before
    ]
    assert entered == list(result.seconds) == STAGES


@pytest.mark.parametrize("options", [{}, {"preset": "fast"}, {"neighbors": 8}])
def test_no_kernel_is_run_twice_on_the_same_input(monkeypatch, options):
    calls, launch = [], CpuDevice._launch

    def note(self, kernel, shape, arguments):
        launch(self, kernel, shape, arguments)
        arrays = [one.data for one in arguments if hasattr(one, "numpy")]
        calls.append((kernel, *(np.asarray(array).tobytes() for array in arrays)))

    monkeypatch.setattr(CpuDevice, "_launch", note)
    result = match(*render(slanted, 200, 300, drop=0.5)[:2], max_disparity=30, **options)
    assert result.confidence.mean() > 0.5
    assert not [call[0] for call in set(calls) if calls.count(call) > 1]
