"""The robust cost's features, with a kernel for their slow part."""

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.model import features
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.view import FeatureTerm


def robust_term(photos: Pair[Photo], threads: int = 1) -> FeatureTerm:
    return features.robust_term(photos, threads, native.kernels().soft_rank)
