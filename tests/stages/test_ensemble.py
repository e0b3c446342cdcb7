import numpy as np
from scenes import CPU, bad_fraction, with_box

from lestereo_gpu import match
from lestereo_gpu.device.array import Array


def test_the_vote_takes_the_median_and_doubts_a_dispute():
    maps = np.float32([[5, 5.2, 12, 9], [5, 5.1, 15, 9.2], [5, 5.6, 5, 3]])
    planes = [Array(np.float32(one[None, :, None] * [0, 0, 1])) for one in maps]
    first = Array(np.zeros((1, 4), np.float32)), Array(np.ones((1, 4), bool))
    chosen, *_, valid = CPU.run("vote", (1, 4), *planes, *first, 1.0)
    np.testing.assert_allclose(chosen.numpy()[0, :, 2], [5, 5.3, 12, 9.1], atol=0.16)
    np.testing.assert_array_equal(valid.numpy()[0], [True, True, False, False])


def test_second_opinions_change_the_map_and_do_no_harm():
    left, right, truth = with_box(90, 140, (70, 25, 110, 65), far=5, near=17)
    one, three = (match(left, right, second_opinions=wanted) for wanted in (False, True))
    assert (one.disparity != three.disparity).mean() > 0.5
    assert bad_fraction(three.disparity, truth) < bad_fraction(one.disparity, truth) + 0.005
