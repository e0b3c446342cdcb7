"""Photos on the device, and their resampling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cupy
import numpy as np

from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.cameras.rectification import Rectifier, RowOffset
from lestereo_gpu.model.photo import SKETCH_PIXELS, Photo, Sketch, shrunk_shape

# Pixels between the places that the host works out; the kernel interpolates.
_LENS_STEP, _OFFSET_STEP = 4, 16


@dataclass(frozen=True, kw_only=True)
class DevicePhoto(Photo):
    levels: cupy.ndarray
    arrival: Callable[[], list[np.ndarray]]  # of the sketch, in 8 bits

    @cached_property
    def grey(self) -> cupy.ndarray:
        return self.levels

    @cached_property
    def sketch(self) -> Sketch:
        grey, *mask = self.arrival()
        is_whole = not mask or mask[0].all()
        return Sketch(grey.astype(np.float32), None if is_whole else mask[0].copy())


def device_photo(card: Card, colours: cupy.ndarray, present: cupy.ndarray | None) -> DevicePhoto:
    """Its sketch is sent for at once, so that one wait brings both views'."""
    levels = card.draw("grey_levels", colours.shape, colours)
    shape = shrunk_shape(len(levels), levels.shape[1], SKETCH_PIXELS)
    masks = [] if present is None else [card.draw("shrink_mask", shape, present)]
    arrival = card.download_later(card.draw("sketch_levels", shape, levels), *masks)
    return DevicePhoto(colours, present, levels=levels, arrival=arrival)


def with_missing(card: Card, colours: cupy.ndarray, present: cupy.ndarray | None) -> DevicePhoto:
    if present is not None:
        pyramid, coarse = [card.draw("weigh_colours", present.shape, colours, present)], None
        while (shape := pyramid[-1].shape[:2]) != (1, 1):
            half = tuple(-(-side // 2) for side in shape)
            pyramid.append(card.draw("halve_colours", half, pyramid[-1]))
        for fine in reversed(pyramid):
            card.draw("spread_colours", fine.shape, coarse, fine)
            coarse = fine
        colours = card.draw("clip_colours", present.shape, coarse)
    return device_photo(card, colours, present)


def rectify(card: Card, photo: Photo, rectifier: Rectifier) -> DevicePhoto:
    places = np.dstack(rectifier.maps(_LENS_STEP))
    source = photo.colours, photo.present, places, _LENS_STEP
    return with_missing(card, *card.draw("warp_photo", rectifier.size[::-1], *source, True))


def align(card: Card, photo: Photo, offset: RowOffset) -> DevicePhoto:
    lines = (np.arange(0, side + _OFFSET_STEP, _OFFSET_STEP) for side in photo.shape[::-1])
    x, y = np.meshgrid(*lines)
    places = np.dstack([x, y + offset.rows(x, y, *photo.shape)]).astype(np.float32)
    source = photo.colours, photo.present, places, _OFFSET_STEP
    colours, present = card.draw("warp_photo", photo.shape, *source, False)
    return device_photo(card, colours, None if photo.present is None else present)


def shrunk(card: Card, photo: Photo, shape: tuple[int, int]) -> DevicePhoto:
    present = None if photo.present is None else card.draw("shrink_mask", shape, photo.present)
    return device_photo(card, card.draw("shrink_colours", shape, photo.colours), present)


def picture(card: Card, photo: Photo) -> Any:
    return card.draw("draw_picture", photo.shape, photo.colours, photo.present)
