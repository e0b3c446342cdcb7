"""The CPU's stages around an optimiser on the device."""

import contextlib
from collections.abc import Iterator, Sequence

from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.labeling import DeviceLabeling, least_bytes
from lestereo_gpu.backends.cuda.stages.filters import on_host
from lestereo_gpu.backends.cuda.unary import check_room
from lestereo_gpu.model.view import Labels, View
from lestereo_gpu.optimize.backend import Labeling
from lestereo_gpu.optimize.schedule import Visit, plan
from lestereo_gpu.settings import Settings


class DeviceOptimizer:
    """A backend's part that has the moves."""

    name = "cuda"
    cuts: str | None = "device"
    _labeling: type[DeviceLabeling] = DeviceLabeling

    def __init__(self, card: Card) -> None:
        self._card = card
        self.counts: dict[str, int] | None = card.counts

    def takes_together(self, views: Sequence[View], settings: Settings) -> bool:
        iterations = plan(settings, 0, views[0].shape, views[0].span)
        visits = [visit for iteration in iterations for visit in iteration.visits]
        with self._card.active():
            return least_bytes(self._card, views, settings, visits) <= self._card.free_bytes()

    @contextlib.contextmanager
    def open(
        self, views: Sequence[View], settings: Settings, visits: list[Visit]
    ) -> Iterator[Labeling]:
        with self._card.active():
            check_room(self._card, views, least_bytes(self._card, views, settings, visits))
            labeling = self._labeling(self._card, views, settings)
        yield labeling

    def cancel(self) -> None:
        """`expand` never waits."""

    def close(self) -> None:
        self._card.close()


class _FetchedLabeling(DeviceLabeling):
    def labels(self) -> list[Labels]:
        labels = tuple(super().labels())
        with self._card.active():
            return list(on_host(self._card, labels))


class DeviceCutsBackend(DeviceOptimizer, CpuBackend):
    _labeling = _FetchedLabeling

    def __init__(self, settings: Settings, card: Card) -> None:
        CpuBackend.__init__(self, settings)
        DeviceOptimizer.__init__(self, card)

    def setup(self) -> None:
        """It needs no pool."""
