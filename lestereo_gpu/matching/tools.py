"""What stays warm from one pair to the next: the backend, and any network."""

from lestereo_gpu.backends.choice import Choice, choose_backend
from lestereo_gpu.backends.mccnn import Network
from lestereo_gpu.runtime.machine import worker_count
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.rough_match import starts_from_network


class Tools:
    def __init__(self) -> None:
        self.choice: Choice | None = None
        self._network: Network | None = None

    def setup(self, settings: Settings) -> tuple[Choice, Network | None]:
        self.choice = choice = self.choice or choose_backend(settings)
        network = None
        if "mccnn" in settings.cost or starts_from_network(settings):
            device = (settings.device or 0) if choice.backend.name == "cuda" else None
            self._network = network = self._network or load_network(settings, device)
        choice.backend.setup()
        return choice, network


def load_network(settings: Settings, device: int | None) -> Network:
    from lestereo_gpu.io.weights import packaged_weights, read_weights

    accurate = settings.cost == "mccnn-accurate"
    weights = read_weights(settings.mccnn_weights or packaged_weights(accurate))
    return Network(weights, accurate, device, worker_count(settings))
