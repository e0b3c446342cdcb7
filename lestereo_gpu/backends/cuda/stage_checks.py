"""Runs each stage on a card and on the CPU, from the same input."""

from collections.abc import Callable, Iterator
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.backends.cpu import cues
from lestereo_gpu.backends.cpu.stages import CpuStages
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.kept import lent
from lestereo_gpu.backends.cuda.stages.interface import DeviceStages
from lestereo_gpu.cameras.rectification import Rectifier, RowOffset
from lestereo_gpu.model.maps import Earlier, Evidence, RawMaps, Rough
from lestereo_gpu.model.pair import VIEWS, Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.raster import Raster
from lestereo_gpu.model.remote import mapped
from lestereo_gpu.model.view import FeatureTerm, Labels
from lestereo_gpu.optimize.backend import Jury, Search
from lestereo_gpu.settings import Settings

Differences = Iterator[tuple[str, float]]
_SPAN = Range(-1, 9)


def differences(card: Card, height: int, width: int, seed: int = 0) -> Differences:
    """For each stage in turn, the largest share of an array's values that differ."""
    stages, shape, found = DeviceStages(card), (height, width), list[tuple[str, float]]()

    def both(name: str, tolerance: float, *arguments: Any, read: Any = _arrays) -> Any:
        expected = getattr(CpuStages(), name)(*arguments)
        with card.active():
            arguments = lent(card, arguments)
        arguments = tuple(
            _stored(card, one) if isinstance(one, FeatureTerm) else one for one in arguments
        )
        given = read(stages.on_host(mapped(_opened, getattr(stages, name)(*arguments))))
        for ours, theirs in zip(given, _arrays(mapped(_opened, expected)), strict=True):
            found.append((name, float(1 - np.isclose(ours, theirs, 0, tolerance, True).mean())))
        return expected

    rasters, planes = _scene(height, width, np.random.default_rng(seed))
    photos = _matched(both, both("photos", 1, rasters))
    for light, pixels in ((False, height * width // 2), (True, height * width)):
        rough = both("rough_match", 0.03, photos, search := _search(pixels, light))
    both("sure_patches", 0, rough.left, 0.3, 0.5, 12)
    both("level", 0, both("filled", 0, rough.right, (3 * height, 3 * width), -1))
    period = np.full(shape, 2, np.float32)
    both("in_settled_period", 1e-4, planes.left, Rough(rough.left.disparity, period, period))
    raw = RawMaps(planes.left, both("disparities", 1e-4, planes.right), photos, _SPAN, 1)
    both("postprocess", 1e-3, raw._replace(other=None), Settings())
    maps = both("postprocess", 1e-3, raw, Settings())
    shifts = np.array([[[2, -1, 1.7, -0.6], [0, 0, 0.2, 0.1]]], np.float32)
    labels = both("carried", 1e-4, Labels(planes.left, rough.left.margin), shifts)
    misfit = both(
        "misfit",
        0.02,
        labels,
        CpuStages().features(photos, Settings()),
        rough.left,
        (height // 2, width // 3),
    )
    earlier = Earlier(
        np.where(maps.gap[..., None] < 0.2, *planes), labels.planes, misfit[..., 2] > 0, True
    )
    both("postprocess", 1e-3, raw._replace(earlier=earlier), Settings())
    blank = both("shared_detail", 0.02, photos, maps.disparity, maps.valid) < 0.5
    _, guessed = both("without_guesses", 0, maps.valid, blank, rough.left.margin > 0.9)
    both("tally", 0, maps.disparity, maps.valid, 3.0)
    both("sampled", 0, (7, 11), maps.planes, maps.valid)

    images = photos.map(lambda photo: both("picture", 0, photo))
    evidence = Evidence(maps, images, None, photos.left.present, guessed)
    jury = Jury({}, 0.5, (0.7, 0.5, 0.3), search, search._replace(penalties=(6, 40, 0, 4)))
    names = [name for name, _ in cues.cues(evidence, jury)]
    weights = dict(zip(names, np.cos(2.0 * np.arange(len(names))).tolist(), strict=True))
    both("confidence", 0.01, evidence, jury._replace(weights=weights))
    yield from found


def _matched(both: Callable[..., Any], photos: Pair[Photo]) -> Pair[Photo]:
    """Checks the stages that only take photos."""
    height, width = photos.left.shape
    lens = np.array([[2.0 * width, 0, width / 2], [0, 2 * width, height / 2], [0, 0, 1]])
    turn = cv2.Rodrigues(np.array([0.01, -0.02, 0.03]))[0]
    rectifier = Rectifier(lens, np.array([-0.1, 0.02, 0, 0]), turn, lens, (width, height), False)
    both("rectify", 3, photos.left, rectifier)
    both("align", 3, photos.left, RowOffset([0.01, 0.004, -0.003, 0.002, 0.001, 0.002]))
    both("shrunk", 1, photos.left, (height * 2 // 5, width * 2 // 5))
    both("features", 1, photos, Settings(), read=_signed)
    return photos


def _scene(
    height: int, width: int, random: np.random.Generator
) -> tuple[Pair[Raster], Pair[np.ndarray]]:
    """A box before a wall that has a plain part and a gap, and planes that are partly wrong."""
    y, x = np.indices((height, width))
    noise = cv2.GaussianBlur(random.normal(0, 900, (height, width + 8, 3)), (0, 0), 1.2)
    noise[height // 2 :, width // 3 :] = 0
    paint, is_near = (2000 + noise).clip(0, 4095), (y < height // 3) & (x > width // 2)
    images = paint[:, :width], paint[y, x + np.where(is_near, 6, 2)]
    mask = np.hypot(x - width / 5, y - height / 2) > height / 8

    def planes(view: int) -> np.ndarray:
        errors = random.normal(0, [0.002, 0.002, 0.1], (height, width, 3))
        is_wrong = random.random((height // 4 + 1, width // 4 + 1))[y // 4, x // 4]
        errors[..., 2] += 3 * (is_wrong < 0.05 + 0.25 * (noise[:, :width, 0] == 0))
        errors[..., 2] += np.where(is_near, 6, 2) * (1 - 2 * view)
        return errors.astype(np.float32)

    left, right = (Raster(random.normal(i, 6).clip(0).astype(np.uint16), "a test") for i in images)
    return Pair(left._replace(mask=mask), right), VIEWS.map(planes)


def _search(pixels: int, light: bool) -> Search:
    return Search(pixels, _SPAN, light, (24, 180, 20, 4), None)


def _opened(item: Any) -> Any:
    return (item.colours, item.present) if isinstance(item, Photo) else item


def _arrays(data: Any) -> list[np.ndarray]:
    if isinstance(data, tuple | list):
        return [array for item in data for array in _arrays(item)]
    return [] if data is None else [np.asarray(data, float)]


def _stored(card: Card, term: FeatureTerm) -> FeatureTerm:
    with card.active():
        own, other = (card.upload((part + np.int16(1 << 14)).view(np.int32)) for part in term[:2])
    return term._replace(own=own, other=other)


def _signed(term: Any) -> list[np.ndarray]:
    """The device stores features with an offset."""
    own, other = (part.view(np.int16) - (1 << 14) for part in term[:2])
    return _arrays((own, other, *term[2:]))
