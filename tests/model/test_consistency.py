import numpy as np

from lestereo_gpu.model.consistency import disagreement


def test_the_check_rejects_disagreement_and_matches_out_of_view():
    own, other = np.float32([[1, 1, 1, 2.4, -1]]), np.float32([[-1, -1.5, 0, 0, 0]])
    np.testing.assert_allclose(disagreement(own, other), [[np.inf, 0, 0.5, 0.9, np.inf]], atol=1e-6)
