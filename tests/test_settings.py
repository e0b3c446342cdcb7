import dataclasses

import numpy as np
import pytest

from lestereo_gpu import InputError, Settings
from lestereo_gpu.optimize.schedule import Proposer, plan, sized_for
from lestereo_gpu.runtime import machine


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
    assert [visit.cell for visit in plan(v3, 0, 500, 1000, 64)[1].visits] == [10, 30, 90]
    assert Settings.preset("balanced") == Settings()


def test_the_schedule_of_the_authors_program():
    iterations = plan(Settings.preset("le-gf", warmup=2, iterations=5, ransac=1), 0, 375, 450, 58)
    assert [len(i.visits[0].steps) for i in iterations[1:]] == [9, 9, 9, 9, 9, 8, 7]
    assert [i.visits[0].steps[2][1:] for i in iterations[1:5]] == [(29, 1), (14.5, 0.5)] * 2
    large = [step.proposer for step in iterations[3].visits[2].steps]
    assert large == [Proposer.PROPAGATION, Proposer.PROPAGATION, Proposer.RANSAC]


def test_cells_follow_the_image_size_only_in_our_presets():
    assert sized_for(Settings(), 2000, 4000).cells == (48, 48, 24)
    assert sized_for(Settings.preset("le-gf"), 2000, 4000).cells == (5, 15, 25)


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


def test_settings_are_plain_and_frozen():
    settings = Settings(max_disparity=np.int64(9), cells=np.array([4, 8]), smoothness=np.float32(2))
    assert repr((settings.max_disparity, settings.cells, settings.smoothness)) == "(9, (4, 8), 2.0)"
    assert Settings(**dataclasses.asdict(settings)) == settings
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.seed = 1


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 6),
        (
            "3:cpu,cpuacct:/docker/x",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 6),
    ],
)
def test_workers_respect_affinity_and_quotas(tmp_path, monkeypatch, membership, files, cores):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(6)), raising=False)
    assert machine.usable_cores() == cores
