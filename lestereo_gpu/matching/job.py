"""One pair from its files to its output folder: what `run` does once and `batch` many times."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lestereo_gpu.cameras.calibration import Calibration
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.atomic import check_folder
from lestereo_gpu.io.calibration import read_calibration
from lestereo_gpu.io.calibration.formats import METRES
from lestereo_gpu.io.disparity import read_disparity
from lestereo_gpu.io.images import read_image, read_stereo
from lestereo_gpu.io.scenes import PairFiles, read_info, read_truth
from lestereo_gpu.matching.matcher import Matcher
from lestereo_gpu.model.images import check_same_size
from lestereo_gpu.results.folder import file_hash, write_result
from lestereo_gpu.results.outputs import ALWAYS_BYTES, EXTRAS, checked_extras
from lestereo_gpu.results.result import Result
from lestereo_gpu.results.scores import Truth
from lestereo_gpu.runtime.journal import Callback
from lestereo_gpu.settings import Settings

_WHERE_IT_RUNS = ("backend", "device", "workers", "pool")


@dataclass(frozen=True)
class Options:
    """What all pairs of a command have in common."""

    settings: Settings
    save: tuple[str, ...] = ()
    calibration: tuple[Path, ...] = ()  # in place of a scene's own
    unit: str | None = None
    focal: float | None = None
    baseline: float | None = None
    rectify: bool | None = None
    volumes: tuple[Path, ...] = ()
    truth_scale: float | None = None

    def camera(self) -> Camera | None:
        if self.focal is None and self.baseline is None:
            return None
        if self.focal is None or self.baseline is None or self.calibration:
            raise InputError("give --focal and --baseline together, or else --calib")
        return Camera(self.focal, self.baseline * METRES[self.unit or "m"])


@dataclass(frozen=True)
class Loaded:
    left: np.ndarray
    right: np.ndarray
    calibration: Calibration | Camera | None
    max_disparity: int | None  # as the scene states it
    truth: Truth | None


class Job:
    def __init__(self, files: PairFiles, out: Path, options: Options) -> None:
        wants_volume = options.settings.cost in ("volume", "mccnn-accurate")
        self.files = dataclasses.replace(
            files,
            calibration=options.calibration or files.calibration,
            volumes=options.volumes or (files.volumes if wants_volume else ()),
        )
        self.out, self.options = out, options

    def load(self) -> Loaded:
        """Read the inputs, and raise for all that can be known to fail before the long work."""
        files, options = self.files, self.options
        calibration = (
            read_calibration(files.calibration, options.unit) if files.calibration else None
        )
        if files.right is None:
            left, right = read_stereo(files.left)
        else:
            left, right = read_image(files.left), read_image(files.right)
            check_same_size(left, right, (files.left, files.right))

        stated = read_info(files.info)[1] if files.info else None
        cameras: Calibration | Camera | None = calibration
        if camera := options.camera():
            cameras = camera
            if calibration and calibration.disparities:  # the scene's range still holds
                stated = calibration.max_disparity
        extras = checked_extras(
            options.save, camera=bool(cameras), both_views=options.settings.postprocess
        )
        pixel_bytes = ALWAYS_BYTES + sum(EXTRAS[name] for name in extras)
        check_folder(self.out, left.shape[0] * left.shape[1] * pixel_bytes)
        return Loaded(left, right, cameras, stated, self._truth())

    def match(self, matcher: Matcher, pair: Loaded, progress: Callback | None = None) -> Result:
        settings = self.options.settings
        stated = pair.max_disparity if settings.max_disparity is None else None
        volumes = [*self.files.volumes, None, None]
        return matcher.match(
            pair.left, pair.right, max_disparity=stated, calibration=pair.calibration,
            rectify=self.options.rectify, cost_volume=volumes[0], right_cost_volume=volumes[1],
            progress=progress,
        )  # fmt: skip

    def write(self, result: Result, pair: Loaded, fingerprint: str | None = None) -> dict[str, Any]:
        files, truth = self.files, pair.truth
        if truth is not None and not truth.applies_to(result.disparity):
            truth = None  # a stray file must not cost the result
        inputs = (
            {"left": files.left, "right": files.right} if files.right else {"stereo": files.left}
        )
        names = {role: str(path) for role, path in inputs.items()}
        return write_result(result, self.out, self.options.save, truth, names, fingerprint)

    def fingerprint(self) -> str:
        """Changes with the inputs' content and the options, but not with where they are run."""
        options = dataclasses.asdict(self.options)
        for name in _WHERE_IT_RUNS:
            del options["settings"][name]
        del options["calibration"], options["volumes"]
        paths = self.files.all()
        if weights := options["settings"].pop("mccnn_weights"):
            paths.append(Path(weights))
        hashes = [file_hash(path) for path in paths]
        return hashlib.sha256(json.dumps([options, hashes], sort_keys=True).encode()).hexdigest()

    def _truth(self) -> Truth | None:
        if self.files.truth:
            return Truth(
                read_disparity(self.files.truth, self.options.truth_scale, "--truth-scale")
            )
        return read_truth(self.files.scene) if self.files.scene else None
