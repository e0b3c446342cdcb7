"""Every call, argument and attribute of a release works."""

import dataclasses
import functools
import inspect

import numpy as np
import pytest
from calibrations import MIDDLEBURY
from scenes import render, slanted

import lestereo_gpu
from lestereo_gpu import Camera, Matcher, Settings, match

LEFT, RIGHT, TRUTH = render(slanted, 48, 64)
VOLUME = np.float32(abs(np.arange(14)[:, None, None] - TRUTH) / 8)
CAMERA = Camera(100, 0.1)
VARIADIC = {"VAR_KEYWORD", "VAR_POSITIONAL"}

# A value for each argument, by its name. An argument that is not here gets its default.
VALUES = {
    "left": LEFT,
    "right": RIGHT,
    "settings": Settings(seed=1),
    "min_disparity": 0,
    "max_disparity": 13,
    "calibration": CAMERA,
    "camera": CAMERA,
    "rectify": False,
    "cost_volume": VOLUME,
    "right_cost_volume": VOLUME,
    "progress": lambda stage, share: None,
    "files": ["calib.txt"],
    "unit": "cm",
    **dataclasses.asdict(CAMERA.completed(48, 64)),
    "name": "fast",
    "truth": TRUTH,
    "mask": TRUTH > 7,
    "folder": "saved",
    "extras": ["depth"],
    "path": "saved",
}
OWN_VALUES = {"Matcher": {"settings": None, "preset": "fast"}}
# The tests of the CUDA backend use these, since they have no value on the CPU.
ONLY_ON_A_GPU = ("cuts", "device", "Result.device_array")


def resolved(name):
    return functools.reduce(getattr, name.split("."), lestereo_gpu)


def test_signatures_only_grow(interface):
    for name, released in interface["calls"].items():
        today = inspect.signature(resolved(name)).parameters
        in_order = [argument for argument, kind in released if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(today)[: len(in_order)] == in_order, name
        for argument, kind in released:
            assert today[argument].kind.name in (kind, "POSITIONAL_OR_KEYWORD"), (name, argument)
        for new in today.keys() - dict(released).keys():
            optional = today[new].default is not inspect.Parameter.empty
            assert optional or today[new].kind.name in VARIADIC, (name, new)


def test_each_call_takes_all_its_arguments(interface, tmp_path_factory, monkeypatch):
    result = match(LEFT, RIGHT, calibration=CAMERA)
    for name, released in interface["calls"].items():
        if name in ONLY_ON_A_GPU:
            continue
        monkeypatch.chdir(folder := tmp_path_factory.mktemp("call"))
        (folder / "calib.txt").write_text(MIDDLEBURY)
        function, owner = resolved(name), name.partition(".")[0]
        if name == "load":
            result.save("saved")
        with Matcher() as matcher:
            own = {"self": {"Matcher": matcher, "Result": result}.get(owner, Settings())}
            defaults = {k: p.default for k, p in inspect.signature(function).parameters.items()}
            values = defaults | VALUES | own | OWN_VALUES.get(name, {})
            answer = function(**{k: values[k] for k, kind in released if kind not in VARIADIC})
        if ".save" in name:
            assert (folder / "saved").exists(), name
        elif name not in ("Matcher.cancel", "Matcher.close"):
            assert answer is not None, name


def test_each_setting_is_a_keyword_of_match_and_of_its_copies(interface):
    paper = Settings.preset("le-gf", max_disparity=13, iterations=1, radius=2)
    values = {name: getattr(paper, name) for name, _ in interface["calls"]["Settings"]}
    made = Settings.preset("fast", **values), Settings().replace(**values)
    for settings in (*made, match(LEFT, RIGHT, preset="fast", **values).settings):
        for name, value in values.items():
            assert getattr(settings, name) == value or name == "min_disparity", name


def test_each_attribute_of_a_result_is_there(interface):
    result = match(LEFT, RIGHT, calibration=CAMERA, max_disparity=13)
    for name in interface["result"]:
        value = getattr(result, name)
        assert value is not None or name in ONLY_ON_A_GPU, name
        assert not isinstance(value, np.ndarray) or value.shape[:2] == TRUTH.shape, name
    assert repr(result.disparity_range) == "(0, 13)"


@pytest.mark.parametrize("name", lestereo_gpu.__all__)
def test_the_public_names(name):
    assert resolved(name).__name__ == name
