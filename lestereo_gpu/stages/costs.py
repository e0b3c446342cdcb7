"""Builds the matching cost that the settings name, for both views."""

import dataclasses
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lestereo_gpu.backends.mccnn import Network
from lestereo_gpu.errors import InputError, StereoWarning
from lestereo_gpu.io.arrays import read_volume
from lestereo_gpu.model import features
from lestereo_gpu.model.images import host_array
from lestereo_gpu.model.view import FeatureTerm, View, VolumeTerm
from lestereo_gpu.model.volume import checked_volume, typical_best_cost
from lestereo_gpu.runtime.journal import Journal
from lestereo_gpu.settings import Settings

_RANGE_PADDING = 1  # a surface at the end of the range would otherwise refuse most planes


def starts_from_network(settings: Settings) -> bool:
    """A user's volume gives the start as well as the cost."""
    return settings.start == "mccnn" and settings.cost != "volume"


def needs_network(settings: Settings) -> bool:
    return "mccnn" in settings.cost or starts_from_network(settings)


def load_network(settings: Settings, device: int | None, threads: int) -> Network:
    from lestereo_gpu.io.weights import packaged_weights, read_weights

    accurate = settings.cost == "mccnn-accurate"
    return Network(
        read_weights(settings.mccnn_weights or packaged_weights(accurate)),
        accurate,
        device,
        threads,
    )


def given_volumes(
    sources: tuple[Any, Any],
    height: int,
    width: int,
    settings: Settings,
    stated: int | None,
    journal: Journal,
) -> tuple[list[np.ndarray], Settings]:
    """The user's arrays or files, checked, and the settings with the range that they cover.

    `stated` is the largest disparity according to a calibration.
    """
    low = settings.min_disparity or 0
    high = settings.max_disparity if settings.max_disparity is not None else stated
    layers, volumes = None if high is None else high - low + 1, []
    for index, source in enumerate(source for source in sources if source is not None):
        is_file = isinstance(source, str | os.PathLike)
        name = source if is_file else ("the cost volume", "the right cost volume")[index]
        array = read_volume(source, height, width, layers) if is_file else host_array(source)
        volume = checked_volume(array, height, width, name)
        layers = len(volume) if layers is None else layers
        if len(volume) < layers or max(-low, low + layers - 1) >= width:
            raise InputError(
                f"{name} has shape {volume.shape} ({volume.nbytes} bytes), expected "
                f"({layers}, {height}, {width}) "
                f"({4 * layers * height * width} bytes) for the disparities {low} to "
                f"{low + layers - 1}, "
                "which must all be below the width: set the range that it was made for"
            )
        if len(volume) > layers:
            journal.note(f"using the first {layers} of the {len(volume)} disparities in {name}")
        volumes.append(volume[:layers])
        direction = 1 - 2 * index
        typical = typical_best_cost(volumes[-1], direction * low, direction, name)
        if typical >= settings.volume_cap:
            message = (
                f"most pixels' best cost in {name} is {typical:.3g} or more, but costs "
                "are capped at "
                f"{settings.volume_cap:g}: raise volume_cap and smoothness, or scale the "
                "volume to 0..1"
            )
            journal.warn(StereoWarning("volume-above-cap", message))
    assert layers is not None
    # The volume was made from the images as they are, so they must not be moved.
    return volumes, settings.replace(
        cost="volume", align=False, min_disparity=low, max_disparity=low + layers - 1
    )


@dataclass(frozen=True)
class Costs:
    images: tuple[np.ndarray, np.ndarray]
    low: float
    high: float
    features: FeatureTerm | None
    volumes: tuple[VolumeTerm, ...]

    def view(self, index: int, hints: np.ndarray | None) -> View:
        volume = self.volumes[index] if self.volumes else None
        if index == 0:
            return View(0, self.images[0], self.low, self.high, self.features, volume, hints)
        swapped = self.features and dataclasses.replace(
            self.features, own=self.features.other, other=self.features.own
        )
        return View(1, self.images[1], -self.high, -self.low, swapped, volume, hints)


def prepare_costs(
    left: np.ndarray, right: np.ndarray, low: int, high: int, settings: Settings,
    volumes: list[np.ndarray], network: Network | None, report: Callable[[float], None],
    threads: int,
) -> Costs:  # fmt: skip
    term = None
    if settings.cost == "color":
        term = features.color_term(left, right, settings, threads)
    elif settings.cost == "robust":
        term = features.robust_term(left, right, threads)
    elif settings.cost != "volume":
        assert network is not None
        volumes = [network.volume(features.grey(left), features.grey(right), low, high, report)]

    terms: tuple[VolumeTerm, ...] = ()
    if volumes:
        terms = (
            VolumeTerm(volumes[0], low, 1, False, settings.volume_cap),
            VolumeTerm(volumes[-1], -low, -1, len(volumes) == 1, settings.volume_cap),
        )
    padding = 0 if settings.strict_range or low == high else _RANGE_PADDING
    return Costs((left, right), low - padding, high + padding, term, terms)
