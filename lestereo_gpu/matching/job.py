"""One pair from its files to its output folder: what `run` does once and `batch` many times."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lestereo_gpu.cameras.calibration import Baseline
from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.atomic import check_folder
from lestereo_gpu.io.calibration import as_camera, list_files, parse_calibration, read_calibration
from lestereo_gpu.io.calibration.values import METRES, doubt_in_metres
from lestereo_gpu.io.disparity import read_disparity
from lestereo_gpu.io.files import parse_whole_number
from lestereo_gpu.io.scenes import PairFiles, Truth, read_info, read_truth
from lestereo_gpu.matching.inputs import Images, Inputs
from lestereo_gpu.results.folder import refuse_to_overwrite, write_result
from lestereo_gpu.results.outputs import file_names, pixel_bytes, resolve_extras
from lestereo_gpu.results.products import Products
from lestereo_gpu.results.result import Result
from lestereo_gpu.settings import Settings


@dataclass(frozen=True)
class Options:
    """What all pairs of a command have in common."""

    settings: Settings
    preset: str  # what they started from
    named: tuple[str, ...]  # and those that the user set
    save: tuple[str, ...] = ()
    calibration: tuple[Path, ...] = ()  # in place of a scene's own
    unit: str | None = None
    focal: float | None = None
    baseline: float | None = None
    rectify: bool | None = None
    volumes: tuple[Path, ...] = ()
    truth_scale: float | None = None
    redo: bool = False
    stereo_layout: str | None = None
    mask_left: Path | None = None
    mask_right: Path | None = None
    nodata: float | None = None
    bands: tuple[int, ...] = ()
    prior: Path | None = None
    prior_kind: str | None = None
    sequence: bool = False
    export: str | None = None

    def camera(self) -> Camera | Baseline | None:
        if self.focal is None and self.baseline is None:
            return None
        if self.baseline is None or self.calibration:
            raise InputError("give --focal and --baseline together, or else --calib")
        return as_camera(self.focal, self.baseline * METRES[self.unit or "m"])


class Job:
    def __init__(self, files: PairFiles, out: Path, options: Options) -> None:
        wants_volume = options.settings.cost in ("volume", "mccnn-accurate")
        volumes = options.volumes or (files.volumes if wants_volume else ())
        calibration = list_files(options.calibration or files.calibration)
        masks = Pair(options.mask_left, options.mask_right)
        self.files = files._replace(calibration=calibration, volumes=volumes, masks=masks)
        self.volumes = Pair(*(*volumes, None, None)[:2])
        self.out, self.options = out, options

    def load(self) -> tuple[Inputs, Truth | None]:
        """Read the files, and raise for all that can be known to fail before the long work."""
        files, options, paths = self.files, self.options, self.files.calibration
        calibration = read_calibration(paths, options.unit) if paths else None
        if files.camera_info and not calibration:
            name = f"camera_info of {files.left}"
            calibration = parse_calibration(files.camera_info, name, options.unit)
        choices = options.stereo_layout, files.masks, options.nodata, options.bands
        images = Images(files.views(), *choices).decode()
        stated, camera = read_info(files.info)[1] if files.info else None, options.camera()
        if camera and calibration and calibration.disparities:  # the scene's range still holds
            stated = calibration.max_disparity
        if files.max_disparity:
            stated = parse_whole_number(files.max_disparity)

        cameras, both_views = camera or calibration or images.camera, options.settings.postprocess
        extras = resolve_extras(options.save, camera=bool(cameras), both_views=both_views)
        if not cameras and options.export:
            raise InputError("--export needs a calibration (--calib), or --focal and --baseline")
        if not cameras and (options.settings.min_depth or options.settings.max_depth):
            raise InputError("--min-depth and --max-depth need --calib, or --focal and --baseline")
        check_folder(self.out, math.prod(images.views.left.shape) * pixel_bytes(extras))
        read = (*files.all(), *filter(None, (files.truth, options.prior)))
        refuse_to_overwrite(self.out, file_names(extras, bool(options.rectify)), read)
        notes = doubt_in_metres(camera.baseline) if camera and not options.unit else ()
        inputs = Inputs(images, cameras, options.rectify, self.volumes, stated, read, notes)
        inputs = inputs._replace(prior=options.prior, prior_kind=options.prior_kind or "disparity")
        truth = self.truth()
        return inputs._replace(has_truth=truth is not None), truth

    def write(
        self,
        result: Result,
        truth: Truth | None,
        veto: Callable[[], None] | None = None,
        **origin: Any,
    ) -> dict[str, Any]:
        left, right = self.files.left, self.files.right
        inputs = {"left": str(left), "right": str(right)} if right else {"stereo": str(left)}
        if self.files.frames:
            inputs["frame"] = str(self.files.frames.left.number)
        products, extras = Products(result, truth), self.options.save
        return write_result(products, self.out, extras, veto, inputs=inputs, **origin)

    def truth(self) -> Truth | None:
        if path := self.files.truth:
            return Truth(read_disparity(path, self.options.truth_scale, "--truth-scale"))
        return read_truth(self.files.scene) if self.files.scene else None
