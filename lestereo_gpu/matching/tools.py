"""What stays warm from one pair to the next: the backend, and any network."""

import math

from lestereo_gpu.backends.choice import Choice, choose_backend
from lestereo_gpu.backends.mccnn import Network
from lestereo_gpu.model.pair import Pair
from lestereo_gpu.model.raster import Raster
from lestereo_gpu.runtime.arrays import is_on_gpu
from lestereo_gpu.runtime.machine import worker_count
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.demands import optimizing_seconds
from lestereo_gpu.stages.rough_match import starts_from_network


class Tools:
    def __init__(self) -> None:
        self.choice: Choice | None = None
        self.for_one_pair = False  # then a GPU's start-up must pay off on that pair
        self._network: Network | None = None

    def setup(self, settings: Settings, rasters: Pair[Raster]) -> tuple[Choice, Network | None]:
        must_start = self.for_one_pair and not any(is_on_gpu(one.pixels) for one in rasters)
        seconds = optimizing_seconds(settings, rasters.left.shape) if must_start else math.inf
        self.choice = choice = self.choice or choose_backend(settings, seconds)
        choice, network = choice._replace(backend=choice.backend.suited_to(settings)), None
        if "mccnn" in settings.cost or starts_from_network(settings):
            self._network = network = self._network or load_network(settings, choice.device)
        choice.backend.setup()
        if counts := choice.backend.counts:
            counts |= dict.fromkeys(counts, 0)
        return choice, network


def load_network(settings: Settings, device: int | None) -> Network:
    from lestereo_gpu.io.weights import packaged_weights, read_weights

    accurate = settings.cost == "mccnn-accurate"
    weights = read_weights(settings.mccnn_weights or packaged_weights(accurate))
    is_biased = accurate and not settings.mccnn_weights
    return Network(weights, accurate, device, worker_count(settings), is_biased)
