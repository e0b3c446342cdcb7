import numpy as np

from lestereo_gpu.model.consistency import averaged, disagreement


def test_the_check_rejects_disagreement_and_matches_out_of_view():
    own, other = np.float32([[1, 1, 1, 2.4, -1]]), np.float32([[-1, -1.5, 0, 0, 0]])
    np.testing.assert_allclose(disagreement(own, other), [[np.inf, 0, 0.5, 0.9, np.inf]], atol=1e-6)


def test_views_that_nearly_agree_meet_half_way():
    planes = np.tile(np.float32([0.2, 0, 3]), (2, 40, 1))
    exact = -(0.2 * np.arange(40, dtype=np.float32) + 3) / 0.8
    moved = averaged(planes, np.stack([exact - 0.6, exact - 4]), 1.5) - planes
    np.testing.assert_allclose(moved[0, 5:], np.tile([0, 0, 0.3], (35, 1)), atol=0.02)
    assert not moved[1].any() and not moved[0, :3].any()
