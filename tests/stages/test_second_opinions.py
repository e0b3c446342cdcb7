import numpy as np

from lestereo_gpu import Settings
from lestereo_gpu.model.maps import Maps
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.planes import level
from lestereo_gpu.stages.problem import Problem
from lestereo_gpu.stages.second_opinions import settle


def test_where_opinions_differ_the_agreed_surroundings_decide():
    shape, settings = (40, 50), Settings()
    maps = np.full((3, *shape), 5, np.float32)
    maps[0, 10:20, 10:20], maps[1, 10:20, 10:20] = 12, 15  # the vote alone would say 12
    maps[:, 25:35, 30:40] = 9
    first = Maps(level(maps[0]), maps[0], np.ones(shape, bool), np.zeros(shape, "f4"))
    others, image = [level(one) for one in maps[1:]], np.zeros((*shape, 3), np.float32)
    problem = Problem(Pair(image, image).map(Photo), Range(0, 20), settings)
    settled = settle(problem, first, others)
    np.testing.assert_array_equal(settled.disparity, maps[2])
    np.testing.assert_array_equal(settled.valid, maps[0] == maps[2])
