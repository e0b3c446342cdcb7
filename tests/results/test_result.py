"""A Result is only data."""

import io
import pickle

import numpy as np
import pytest

from lestereo_gpu import Matcher, Result, Settings, match

DATA = {"Result", "Settings", "Level", "Note", "Array", "Pair", "Range", "Image", "Thumbnail"}
DATA |= {"Evidence", "StereoPair", "Periods", "SgmMap", "DisparityMap", "FeatureCost"}
DATA |= {"TemporalState", "Geometry"}
DATA |= {"Deferred", "partial", "_derive", "_confidence", "_right_view"}  # functions, by name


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


def test_editing_an_array_harms_nothing_else(pair, tmp_path):
    result, untouched = match(*pair[:2]), match(*pair[:2])
    result.disparity[~result.valid] = np.nan
    result.planes[...], result.left[...], result.valid[...] = 0, 0, False
    for name in ("confidence", "right_disparity"):
        np.testing.assert_array_equal(getattr(result, name), getattr(untouched, name))
    result.save_report(tmp_path / "report.html")
    assert np.isnan(result.disparity).any()


def test_warnings_survive_pickling(pair):
    with pytest.warns(UserWarning, match="views-swapped"):
        result = match(pair[1], pair[0])
    assert pickle.loads(pickle.dumps(result)).warnings[0].code == "views-swapped"
