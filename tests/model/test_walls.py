"""A blank wall with a poster on it, where the optimiser has left wrong planes."""

import numpy as np
import pytest
from scenes import photos_of, render, slanted

from lestereo_gpu.model.features import robust_term
from lestereo_gpu.model.maps import Maps, sampled
from lestereo_gpu.model.planes import disparities
from lestereo_gpu.model.support import shared_detail
from lestereo_gpu.model.walls import find_walls, with_walls

WALL = np.s_[:70, 30:110]


def mended(valid_share):
    left, right, truth = render(slanted, 120, 200)
    left[:76, :116], right[:76, :104] = 200, 200
    random = np.random.default_rng(0)
    planes, valid = np.tile(np.float32([0.04, 0.03, 6]), (120, 200, 1)), np.ones(truth.shape, bool)
    planes[:71, :111] = 0, 0, 20
    valid[:72, :112] = random.random((72, 112)) < valid_share
    photos, maps = photos_of(left, right), Maps(planes, disparities(planes), valid, 0 * truth)
    support, known = shared_detail(photos, maps.disparity, valid), valid
    if walls := find_walls(photos.left, maps, 1, sampled, lambda: support):
        planes, valid, known = with_walls(maps, walls, robust_term(photos))
    return abs(disparities(planes) - truth)[WALL], valid[WALL], known[WALL]


def test_a_disputed_wall_takes_the_plane_around_it_and_stays_a_guess():
    errors, valid, known = mended(0.2)
    assert errors.max() == pytest.approx(0, abs=0.1)
    assert known.all() and not valid.any()


def test_a_wall_that_the_views_agree_on_is_left_alone():
    errors, valid, _ = mended(1)
    assert errors.min() > 5
    assert valid.all()
