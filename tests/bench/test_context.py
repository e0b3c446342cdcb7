"""The benchmark's own arithmetic. CI also runs all its parts with --quick."""

from pathlib import Path

import numpy as np
import pytest

from bench.context import Context, Scene, average


def test_five_middlebury_scenes_count_half():
    assert average([Scene(Path("Piano")), Scene(Path("PianoL"))], [3, 9]) == 5


def test_a_wrong_map_is_refused_before_it_is_timed(tmp_path):
    scene = Context(None, tmp_path, 1, (), "fast", quick=True).sample
    assert scene.score(scene.truth.disparity)["mean of 12"] == 0
    with pytest.raises(RuntimeError, match="wrong"):
        scene.score(np.full_like(scene.truth.disparity, 50))
