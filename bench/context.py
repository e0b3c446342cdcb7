"""The scenes that the parts run on, and one checked match."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from lestereo_gpu import Result, Settings, match, read_calibration
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.io.disparity import pfm_bytes
from lestereo_gpu.io.images import png_bytes, read_image
from lestereo_gpu.io.scenes import Truth, find_scene, motorcycle, read_info, read_truth
from lestereo_gpu.matching.inputs import Images
from lestereo_gpu.results.scores import scores
from lestereo_gpu.settings import PRESETS
from lestereo_gpu.stages.images import load_images
from lestereo_gpu.stages.types import Image

# Each set's scenes, the range to search where they state none, and its usual figures.
SETS = {
    "V3": ("middlebury-v3/trainingQ/*", None, ("bad0.5_nonocc", "bad1.0_nonocc")),
    "V2": ("middlebury-v2/*", None, ("mean of 12",)),
    "2005/2006": ("middlebury-2005-2006/*", 84, ("bad1.0_nonocc",)),
    "KITTI": ("kitti-2015/training/image_2/*_10.png", 127, ("d1_all",)),
    "ETH3D": ("eth3d/*", 63, ("bad1.0_nonocc",)),
}
_HALF_WEIGHT = {"PianoL", "Playroom", "Playtable", "Shelves", "Vintage"}
_MAX_BAD = 60  # percent over 4 px; beyond it the result is wrong, and not worth timing


@dataclass(frozen=True)
class Scene:
    path: Path
    fallback_range: int | None = None

    @property
    def name(self) -> str:
        return self.path.stem

    @cached_property
    def pair(self) -> tuple[np.ndarray, np.ndarray]:
        files = find_scene(self.path)
        return read_image(files.left), read_image(files.right or files.left)

    @property
    def images(self) -> Pair[Image]:
        return load_images(CpuDevice(), Images(Pair(*self.pair)).select())

    @cached_property
    def truth(self) -> Truth:
        truth = read_truth(self.path)
        assert truth is not None, f"{self.path} has no ground truth"
        return truth

    @cached_property
    def max_disparity(self) -> int:
        files = find_scene(self.path)
        if files.info:
            return read_info(files.info)[1]
        return self.fallback_range or read_calibration(files.calibration).max_disparity or 63

    def score(self, disparity: np.ndarray, check: bool = True) -> dict[str, float]:
        """Raises if the map is plainly wrong. Masks that the scene lacks fall back to `all`."""
        figures = scores(disparity, self.truth)
        if check and not figures["bad4.0_all"] < _MAX_BAD:
            raise RuntimeError(f"the result on {self.name} is wrong: {figures}")
        for name in [name for name in figures if name.endswith("_all")]:
            for mask in ("nonocc", "disc"):
                figures.setdefault(name.replace("_all", f"_{mask}"), figures[name])
        figures["mean of 12"] = sum(figures[f"bad0.5_{m}"] for m in ("nonocc", "all", "disc")) / 3
        return figures


def average(scenes: Sequence[Scene], values: Iterable[float]) -> float:
    """With Middlebury's weights."""
    return float(
        np.average(list(values), weights=[0.5 if s.name in _HALF_WEIGHT else 1 for s in scenes])
    )


@dataclass(frozen=True)
class Context:
    data: Path | None
    out: Path
    repeats: int
    only: tuple[str, ...]
    network: str
    quick: bool
    kept: dict[str, Any] = field(default_factory=dict)  # by one part, for another
    _plain: dict[Path, Result] = field(default_factory=dict)

    @property
    def seeds(self) -> range:
        return range(self.repeats)

    @cached_property
    def sample(self) -> Scene:
        pair, truth = motorcycle()
        images, disparity, largest = list(pair), truth.disparity, 63
        if self.quick:
            images = [
                cv2.resize(image[:496, :736], (92, 62), interpolation=cv2.INTER_AREA)
                for image in images
            ]
            disparity, largest = disparity[4:496:8, 4:736:8] / 8, 10
        folder = self.out / "scenes" / "Motorcycle"
        folder.mkdir(parents=True, exist_ok=True)
        for view, image in enumerate(images):
            (folder / f"im{view}.png").write_bytes(png_bytes(image))
        (folder / "disp0GT.pfm").write_bytes(pfm_bytes(disparity))
        return Scene(folder, largest)

    def scenes(self, name: str) -> list[Scene]:
        pattern, largest, _ = SETS[name]
        found = (
            [Scene(path, largest) for path in sorted(self.data.glob(pattern))] if self.data else []
        )
        return [scene for scene in found if scene.name in self.only] or found or [self.sample]

    def sets(self, *names: str) -> dict[str, list[Scene]]:
        """Those that are there; without data, the sample alone."""
        names = tuple(name for name in names or SETS if self._wanted(name, SETS))
        there = [name for name in names if self.data and any(self.data.glob(SETS[name][0]))]
        found = {name: self.scenes(name) for name in there}
        return found or {"Motorcycle": [self.sample]}

    def scene(self, path: str, largest: int | None = None) -> Scene:
        if self.data and (self.data / path).exists():
            return Scene(self.data / path, largest)
        return self.sample

    @property
    def hd_scene(self) -> Scene:
        return self.scene("middlebury-v3/trainingH/Adirondack")

    def hd_pair(self, pair: Sequence[np.ndarray] = ()) -> list[np.ndarray]:
        """The pair, by default of `hd_scene`, cropped or else enlarged to 1280 x 720."""
        pair = pair or self.hd_scene.pair
        if self.quick or (len(pair[0]) >= 720 and pair[0].shape[1] >= 1280):
            return [image[:720, :1280].copy() for image in pair]
        return [cv2.resize(image, (1280, 720), interpolation=cv2.INTER_CUBIC) for image in pair]

    def presets(self, *names: str) -> list[str]:
        return [name for name in names if self._wanted(name, PRESETS)]

    def _wanted(self, name: str, kind: Iterable[str]) -> bool:
        return name in self.only or not set(self.only) & set(kind)

    def match(
        self, scene: Scene, preset: str, check: bool = True, **options: Any
    ) -> tuple[Result, dict[str, float]]:
        """The result and its scores, with `seconds` among them."""
        usual = {"max_disparity": scene.max_disparity, "seed": 0}
        options = usual | options
        if self.quick:
            options["iterations"] = min(
                options.get("iterations", Settings.preset(preset).iterations), 2
            )
        # Several parts start from the plain default preset, so those runs are made once.
        plain = preset == "balanced" and options == usual
        result = self._plain.get(scene.path) if plain else None
        if result is None:
            with warnings.catch_warnings(action="ignore"):
                result = match(*scene.pair, preset=preset, **options)
        if plain:
            self._plain[scene.path] = result
        return result, scene.score(result.disparity, check) | {
            "seconds": sum(result.seconds.values())
        }
