"""A Result is only data."""

import io
import pickle

import numpy as np
import pytest

from lestereo_gpu import Matcher, Result, Settings, match

DATA = {"Result", "Settings", "Evidence", "Maps", "RawMaps", "Photo", "Rough", "Pair", "Range"}
DATA |= {"Sketch", "Frame", "Setup", "Track", "Labels", "RowOffset"}


@pytest.mark.parametrize("preset", ["balanced", "fast", "accurate", "le-gf"])
def test_it_pickles_with_nothing_of_the_matcher(pair, preset):
    with Matcher(Settings.preset(preset, iterations=1, pool="processes")) as matcher:
        result = matcher.match(*pair[:2])
    named = set()

    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith("numpy"):
                named.add(name)
            return super().find_class(module, name)

    copy = Watchful(io.BytesIO(pickle.dumps(result))).load()
    assert named <= DATA
    assert isinstance(copy, Result)
    for name in ("disparity", "confidence", "right_disparity"):
        np.testing.assert_array_equal(getattr(copy, name), getattr(result, name))


def test_what_is_computed_on_first_use_changes_nothing(pair):
    result = match(*pair[:2])
    before = pickle.dumps(result)
    for name, stored in (("confidence", "_confidence"), ("right_disparity", "_right_disparity")):
        first = getattr(result, name)
        del vars(result)[stored]
        np.testing.assert_array_equal(getattr(result, name), first)
        del vars(result)[stored]
    assert pickle.dumps(result) == before


def test_warnings_survive_pickling(pair):
    with pytest.warns(UserWarning, match="views-swapped"):
        result = match(pair[1], pair[0])
    assert pickle.loads(pickle.dumps(result)).warnings[0].code == "views-swapped"
