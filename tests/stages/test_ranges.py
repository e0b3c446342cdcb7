"""Which source decides the range."""

import numpy as np
import pytest
from calibrations import MIDDLEBURY
from commands import record, succeed
from scenes import render, slanted, write_pair

from lestereo_gpu import Settings
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.volume import Volume
from lestereo_gpu.stages.ranges import with_stated_ends


@pytest.mark.parametrize(
    ("given", "stated", "layers", "expected"),
    [
        ((None, None), None, 0, (None, None)),
        ((3, None), None, 0, (3, None)),
        ((None, 9), 20, 0, (0, 9)),
        ((None, None), 20, 0, (0, 20)),
        ((-4, None), 20, 0, (-4, 20)),
        ((25, None), 20, 0, (25, None)),
        ((None, None), None, 8, (0, 7)),
        ((-2, None), None, 8, (-2, 5)),
        ((None, None), 5, 8, (0, 5)),
        ((-70, None), None, 8, (-70, -63)),
    ],
)
def test_settings_then_the_scene_then_a_volume(given, stated, layers, expected):
    settings, journal = Settings(min_disparity=given[0], max_disparity=given[1]), Journal(print, {})
    volumes = [Volume(np.zeros((layers, 1, 50)), "volume")] * bool(layers)
    settings = with_stated_ends(settings, stated, volumes, 50, journal)
    assert (settings.min_disparity, settings.max_disparity) == expected
    assert not journal.warnings


@pytest.mark.parametrize("flags", [[], ["--focal", 100, "--baseline", 0.1]])
@pytest.mark.parametrize(
    ("names", "file", "text", "largest"),
    [
        (("im0", "im1"), "calib.txt", MIDDLEBURY, 19),
        (("im0", "im1"), "calib.txt", MIDDLEBURY.replace("ndisp=20", "ndisp=1"), 0),
        (("imL", "imR"), "info.txt", "4\n21", 22),
    ],
)
def test_a_scene_states_its_range(tmp_path, flags, names, file, text, largest):
    write_pair(tmp_path, *render(slanted, 120, 160)[:2], names=[f"{name}.png" for name in names])
    (tmp_path / file).write_text(text)
    succeed("run", "--scene", tmp_path, "--out", tmp_path / "out", "--preset", "fast", *flags)
    assert record(tmp_path / "out")["disparity_range"] == [0, largest]
