import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from lestereo_gpu import InputError, Settings
from lestereo_gpu.core.pair import Range
from lestereo_gpu.expansion.schedule import plan_level

LEVEL = {"block": 8, "smoothness": 0.2, "grids": ["5:pfr"]}


def test_the_papers_presets():
    gf = Settings.preset("le-gf")
    assert (gf.epsilon, gf.color_cap, gf.gradient_cap, gf.gradient_weight, gf.radius) == (
        1e-4,
        10,
        2,
        0.9,
        10,
    )
    assert (gf.smoothness, gf.smoothness_cap, gf.smoothness_floor, gf.gamma, gf.neighbors) == (
        1,
        1,
        0.01,
        10,
        8,
    )
    assert (gf.cells, gf.iterations, gf.ransac, gf.warmup, gf.align) == (
        (5, 15, 25),
        10,
        0,
        0,
        False,
    )
    assert Settings.preset("le-bf") == gf.replace(aggregation="bilateral", smoothness=20)
    v3 = gf.replace(cost="mccnn-accurate", cells=["1%", "3%", "9%"], smoothness=0.5, ransac=1)
    assert Settings.preset("le-v3") == v3
    visits = plan_level(v3, (500, 1000), 0, 0, Range(0, 64))[1].visits
    assert [visit.cell for visit in visits] == [10, 30, 90]
    assert Settings.preset("balanced") == Settings()


@pytest.mark.parametrize(
    "change",
    [
        {"iterations": -1}, {"iterations": 1.5}, {"iterations": True}, {"iterations": "3"},
        {"smoothness": float("nan")}, {"smoothness": 10**400}, {"neighbors": 6}, {"cells": []},
        {"cells": [0]}, {"cells": "5,15"}, {"cells": ["0%"]}, {"workers": 0}, {"cost": "sad"},
        {"align": "no"}, {"min_disparity": 9, "max_disparity": 3}, {"max_disparity": -5},
        {"max_disparity": 10**9}, {"smothness": 1}, {"seed": None},
    ],
    ids=str,
)  # fmt: skip
def test_an_impossible_setting_is_named(change):
    with pytest.raises(InputError, match=next(iter(change))):
        Settings().replace(**change)


@pytest.mark.parametrize(
    "levels",
    [
        "8:pfr", [8], [{"block": 8}], [LEVEL | {"size": 1}], [LEVEL | {"block": 3}],
        [LEVEL | {"block": "8"}], [LEVEL | {"block": 256}], [LEVEL | {"row_step": 16}],
        [LEVEL | {"smoothness": float("nan")}], [LEVEL | {"smoothness": "1"}],
        [LEVEL | {"radius": 2}], [LEVEL | {"grids": []}], [LEVEL | {"grids": "5:p"}],
        [LEVEL | {"grids": ["5:x"]}], [LEVEL | {"grids": ["0:p"]}], [LEVEL | {"block": 2}, LEVEL],
    ],
    ids=str,
)  # fmt: skip
def test_impossible_levels_are_refused(levels):
    with pytest.raises(InputError, match="levels must"):
        Settings(levels=levels)


@pytest.mark.parametrize(
    "change", [{"cells": [9]}, {"radius": 2}, {"aggregation": "guided"}, {"ransac": 2}], ids=str
)
def test_a_setting_of_the_single_level_replaces_the_pyramid(change):
    for settings in (Settings(**change), Settings.preset("fast", **change)):
        assert settings.levels == ()
        assert settings.replace(levels=[LEVEL]).levels[0].block == 8
    assert Settings(levels=[LEVEL], **change).levels
    assert Settings(smoothness=2, walls=False).levels == Settings().levels


def test_settings_are_plain_and_frozen():
    settings = Settings(max_disparity=np.int64(9), cells=np.array([4, 8]), smoothness=np.float32(2))
    assert repr((settings.max_disparity, settings.cells, settings.smoothness)) == "(9, (4, 8), 2.0)"
    assert Settings(**dataclasses.asdict(settings)) == settings
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.seed = 1


def test_a_whole_record_of_the_first_release_keeps_its_meaning():
    stored = json.loads((Path(__file__).parent / "releases/0.1.0/run/run.json").read_text())[
        "settings"
    ]
    for settings in (Settings(**stored), Settings.preset("fast", **stored)):
        assert (settings.rough_paths, settings.fill) == (8, "rows")
        assert not (settings.walls or settings.average_views)
    assert Settings(**stored, walls=True).fill == "around"
    del stored["seed"]
    assert Settings(**stored).fill == "around"


def test_a_random_start_brings_refinements_unless_they_are_named():
    assert any(Settings(start="random").refinements)
    assert any(Settings().replace(start="random").refinements)
    assert Settings(start="random", refinements=[0]).replace(seed=1).refinements == (0,)
    assert Settings.preset("le-gf", start="random").refinements == (7, 0)
