"""The per-pixel stages on the CPU."""

from lestereo_gpu.backends.cpu import cues, rough_match, warp
from lestereo_gpu.backends.cpu.features import robust_term
from lestereo_gpu.backends.cpu.postprocess import postprocess
from lestereo_gpu.model import carry, images, maps, planes, remote, support
from lestereo_gpu.model.features import color_term
from lestereo_gpu.model.maps import Rough
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.view import FeatureTerm
from lestereo_gpu.optimize.backend import Search
from lestereo_gpu.settings import Settings


class CpuStages:
    def __init__(self, workers: int = 1) -> None:
        self._workers = workers

    def rough_match(self, photos: Pair[Photo], search: Search) -> Pair[Rough]:
        return rough_match.from_photos(photos, search, self._workers)

    def features(self, photos: Pair[Photo], settings: Settings) -> FeatureTerm:
        if settings.cost == "color":
            return color_term(photos, settings, self._workers)
        return robust_term(photos, self._workers)

    photos = staticmethod(images.normalized_pair)
    rectify = staticmethod(warp.rectify)
    align = staticmethod(warp.align)
    sure_patches = staticmethod(Rough.sure)
    filled = staticmethod(Rough.filled)
    carried = staticmethod(carry.carried)
    misfit = staticmethod(carry.misfit)
    level = staticmethod(planes.level)
    disparities = staticmethod(planes.disparities)
    in_settled_period = staticmethod(maps.in_settled_period)
    postprocess = staticmethod(postprocess)
    shared_detail = staticmethod(support.shared_detail)
    without_guesses = staticmethod(support.without_guesses)
    shrunk = staticmethod(Photo.shrunk)
    picture = staticmethod(Photo.picture)
    confidence = staticmethod(cues.confidence)
    tally = staticmethod(maps.tally)
    sampled = staticmethod(maps.sampled)
    on_host = staticmethod(remote.fetched)
