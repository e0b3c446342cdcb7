"""Matches made-up pairs on the CPU, and repeats each of their kernels on a GPU from the same input.

So a new stage is checked as soon as one of these matches uses it.
"""

from collections import defaultdict
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.cameras.lens import Lens
from lestereo_gpu.cameras.rectification import Rectifier, RowOffset
from lestereo_gpu.core.journal import Journal
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.device.array import Array, map_arrays
from lestereo_gpu.device.base import Device, Shape
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.expansion.cpu.optimizer import CpuOptimizer
from lestereo_gpu.matching.backend import Backend
from lestereo_gpu.matching.inputs import Images, Inputs, read_inputs
from lestereo_gpu.matching.pipeline import match_pair
from lestereo_gpu.results.result import Result
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.confidence import confidence
from lestereo_gpu.stages.images import align_rows, remap_images
from lestereo_gpu.stages.scale import enlarge_values
from lestereo_gpu.stages.sgm import restore_period

# The GPU rounds differently, so where two choices tie, a few pixels may differ by any amount.
TOLERANCE = 0.01
_TIES = 2  # pixels that are forgiven in any map, however small
_LINE_WEIGHT = 0.04  # so a row or a column fails by itself if a quarter of it differs


class Twin(CpuDevice):
    """The CPU, with a GPU that repeats each call. `errors` has each kernel's worst difference."""

    def __init__(self, gpu: Device) -> None:
        super().__init__()
        self._gpu, self.errors = gpu, defaultdict[str, float](float)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return Array(np.zeros(shape, dtype))  # a kernel need not write an optional result

    def borrow(self, values: Any) -> Array:
        return super().borrow(np.ascontiguousarray(values))  # as an upload leaves it

    def box_filter(self, *arguments: Any) -> Any:
        return self._repeat("box_filter", arguments)

    def resize_area(self, *arguments: Any) -> Any:
        return self._repeat("resize_area", arguments)

    def resize_nearest(self, *arguments: Any) -> Any:
        return self._repeat("resize_nearest", arguments)

    def sgm(self, *arguments: Any) -> Any:
        return self._repeat("sgm", arguments)

    def _repeat(self, primitive: str, arguments: tuple[Any, ...]) -> Any:
        expected = getattr(super(), primitive)(*arguments)
        ours, theirs = list[Array](), list[Array]()
        map_arrays(ours.append, expected)
        map_arrays(theirs.append, getattr(self._gpu, primitive)(*arguments))
        self._compare(primitive, ours, theirs)
        return expected

    def _launch(self, kernel: str, shape: Shape, arguments: list[Any]) -> None:
        arrays = [one for one in arguments if isinstance(one, Array)]
        copies = {one: self._gpu.put(one.data.copy()) for one in arrays}
        super()._launch(kernel, shape, arguments)
        self._gpu.run(
            kernel, shape, *(map_arrays(lambda a: copies.get(a, a), x) for x in arguments)
        )
        self._compare(kernel, arrays, [copies[one] for one in arrays])

    def _compare(self, name: str, ours: list[Array], theirs: list[Array]) -> None:
        for expected, found in zip(self.get(*ours), self._gpu.get(*theirs), strict=True):
            self.errors[name] = max(self.errors[name], difference(expected, found))
        self._gpu.release()


def difference(expected: np.ndarray, found: np.ndarray) -> float:
    """The fraction of a map's pixels that differ. One wrong row or column counts heavily. Maps are
    H x W or H x W x C."""
    if expected.dtype == np.int32 and expected.ndim == 3:  # features
        expected, found = expected.view(np.int16), found.view(np.int16)
    slack = {"f": 2e-3, "i": expected.ndim == 3, "u": 1}.get(expected.dtype.kind, 0)
    close = np.isclose(found, expected.astype(float), 2e-3 * (slack == 2e-3), slack, equal_nan=True)
    if close.ndim < 2:
        return float(not close.all())
    wrong = ~close.reshape(*close.shape[:2], -1).all(axis=2)
    lines = ((wrong.sum(axis=axis).max() - _TIES) / wrong.shape[axis] for axis in (0, 1))
    return float(max((wrong.sum() - _TIES) / wrong.size, _LINE_WEIGHT * max(lines), 0))


def check_stages(gpu: Device, height: int = 56, width: int = 80, seed: int = 0) -> dict[str, float]:
    """How far each kernel and primitive is off on the GPU, at worst."""
    twin, (rasters, truth) = Twin(gpu), _scene(height, width, np.random.default_rng(seed))
    plain = Settings(max_disparity=9, workers=1)
    backend = Backend(twin, CpuOptimizer(plain, twin))

    def match(settings: Settings, **inputs: Any) -> Result:
        backend.setup()
        reading = read_inputs(Inputs(Images(rasters), **inputs), settings)
        return match_pair(reading, settings, backend, None, Journal(is_silent=True))

    volume = abs(np.arange(10, dtype=np.float32)[:, None, None] - truth) / 8
    try:
        first = match(plain, prior=truth)
        match(plain, before=first._state)
        match(plain.replace(scale=0.5, second_opinions=True, rough_paths=8, neighbors=8))
        match(plain.replace(cost="color", fill="rows", right_iterations=0, median_radius=7))
        match(plain.replace(cells=(9,), radius=2, postprocess=False))
        match(plain.replace(cost="volume", postprocess=False), volumes=Pair(volume, None))
    finally:
        backend.close()

    # What is left runs on demand, or only for pairs that are harder to make up.
    evidence = first._evidence
    assert evidence is not None and evidence.sgm_map is not None
    enlarge_values(twin, confidence(twin, evidence), (height + 9, width + 7), 2)
    images, sgm_map = evidence.pair.images, evidence.sgm_map
    restore_period(
        twin, evidence.map.planes, sgm_map._replace(period=0 * sgm_map.disparity.data + 2)
    )
    align_rows(twin, images.left, RowOffset([0.01, 0.004, -0.003, 0.002, 0.001, 0.002]))
    lens = np.array([[2.0 * width, 0, width / 2], [0, 2 * width, height / 2], [0, 0, 1]])
    turn = cv2.Rodrigues(np.array([0.01, -0.02, 0.03]))[0]
    size = width, height
    rectifier = Rectifier(Lens(lens, np.array([-0.1, 0.02, 0, 0]), size), turn, lens, size)
    remap_images(twin, images, Pair(rectifier, rectifier))
    return twin.errors


def _scene(height: int, width: int, random: np.random.Generator) -> tuple[Pair[Raster], np.ndarray]:
    """A box before a wall that has a plain part, stripes and a gap, and the true disparities."""
    y, x = np.indices((height, width))
    detail = cv2.GaussianBlur(random.normal(0, 900, (height, width + 8, 3)), (0, 0), 1.2)
    detail[height // 2 :, width // 3 :] = 0
    detail[-height // 6 :] = 600 * np.sin(np.arange(width + 8) / 1.2)[:, None]
    paint, is_near = (2000 + detail).clip(0, 4095), (y < height // 3) & (x > width // 2)
    truth = np.where(is_near, 6, 2)
    left, right = (
        Raster(random.normal(image, 6).clip(0).astype(np.uint16), "a test")
        for image in (paint[:, :width], paint[y, x + truth])
    )
    mask = np.hypot(x - width / 5, y - height / 2) > height / 8
    return Pair(left._replace(mask=mask), right), truth.astype(np.float32)
