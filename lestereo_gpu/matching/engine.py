"""What stays warm from one pair to the next, and what happens when a pair does not fit the GPU."""

import contextlib
import math

from lestereo_gpu.core.interop import is_on_gpu
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.machine import worker_count
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.errors import DeviceMemoryError, InputError, StereoWarning
from lestereo_gpu.matching.backend import Backend, cpu_backend
from lestereo_gpu.matching.choice import choose_backend
from lestereo_gpu.matching.estimates import estimate_cpu_seconds, estimate_gpu_memory
from lestereo_gpu.matching.inputs import Inputs, Reading, read_inputs
from lestereo_gpu.matching.pipeline import match_pair
from lestereo_gpu.results.result import Result
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.geometry import Geometry, apply_calibration
from lestereo_gpu.stages.images import load_images
from lestereo_gpu.stages.mccnn import Network
from lestereo_gpu.stages.sgm import starts_from_network

_MAX_RIGS = 256  # whose geometry is remembered


class Engine:
    def __init__(self) -> None:
        self.backend: Backend | None = None
        self.for_one_pair = False  # then a GPU's start-up must pay off on that pair
        self._network: Network | None = None
        self._geometries: dict[str, Geometry] = {}

    def match(self, inputs: Inputs, settings: Settings, journal: Journal) -> Result:
        """The first pair that proves a rig's geometry decides it for the rest."""
        known = self._geometries if inputs.geometries is None else inputs.geometries
        with journal.stage("reading"):
            reading = read_inputs(inputs._replace(geometries=known), settings)
        result = self._match_where_it_fits(reading, settings, journal)
        if (geometry := result._state and result._state.geometry) and geometry.is_proven:
            known.setdefault(reading.rig_key, geometry)
            if len(known) > _MAX_RIGS:
                known.pop(next(iter(known)), None)
        return result

    def _match_where_it_fits(
        self, reading: Reading, settings: Settings, journal: Journal
    ) -> Result:
        """With the `auto` backend, a pair that does not fit the GPU goes to the CPU."""
        if reading.prior and settings.start == "random":  # a prior is fitted to the SGM map
            settings = settings.replace(start="coarse")
        with journal.stage("setup"):
            backend, network = self._setup(reading, settings)
        try:
            if backend.gpu is backend.device and backend.gpu:
                height, width = shape = reading.rasters.left.shape
                needed = estimate_gpu_memory(shape, settings)
                backend.gpu.check_room(needed, f"a {width}x{height} pair needs about")
            return match_pair(reading, settings, backend, network, journal)
        except DeviceMemoryError as error:
            cause = str(error)  # the error itself would keep the GPU's arrays alive
        finally:
            backend.release()
        backend.close()
        if settings.backend != "auto":
            raise InputError(f"{cause}: use the cpu backend (--backend cpu), or a smaller --scale")
        journal.tell(StereoWarning("gpu-memory", f"{cause}, so the CPU matches this pair"))
        with contextlib.closing(cpu_backend(settings)._replace(messages=())) as cpu:
            cpu.setup()
            return match_pair(reading, settings, cpu, network, journal)

    def _setup(self, reading: Reading, settings: Settings) -> tuple[Backend, Network | None]:
        if self.backend is None:
            must_pay = self.for_one_pair and not any(is_on_gpu(r.pixels) for r in reading.rasters)
            seconds = estimate_cpu_seconds(settings, reading.rasters.left.shape)
            self.backend = choose_backend(settings, seconds if must_pay else math.inf)
        network = None
        if "mccnn" in settings.cost or starts_from_network(settings):
            network = self._network or load_network(settings, self.backend.gpu_number)
            self._network = network
        self.backend.setup()
        return self.backend, network


def decide_geometry(inputs: Inputs, settings: Settings) -> tuple[str, Geometry]:
    """A rig's key and geometry, from one pair and without matching it. Every machine's CPU comes to
    the same."""
    reading = read_inputs(inputs, settings)
    return reading.rig_key, apply_calibration(
        load_images(CpuDevice(), reading.rasters), reading.rig
    )


def load_network(settings: Settings, gpu: int | None) -> Network:
    from lestereo_gpu.io.weights import packaged_weights, read_weights

    accurate = settings.cost == "mccnn-accurate"
    weights = read_weights(settings.mccnn_weights or packaged_weights(accurate))
    is_biased = accurate and not settings.mccnn_weights
    return Network(weights, accurate, gpu, worker_count(settings), is_biased)
