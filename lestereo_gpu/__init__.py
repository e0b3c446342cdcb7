"""Stereo matching by local expansion moves: a slanted plane and a sub-pixel disparity per pixel."""

import importlib
from typing import TYPE_CHECKING, Any

from lestereo_gpu.core.version import __version__ as __version__
from lestereo_gpu.errors import InputError, RunError, StereoWarning

if TYPE_CHECKING:
    from lestereo_gpu.cameras.camera import Camera
    from lestereo_gpu.io.calibration import read_calibration
    from lestereo_gpu.matching.dropin import StereoLE_create
    from lestereo_gpu.matching.matcher import Matcher, match
    from lestereo_gpu.results.result import Result
    from lestereo_gpu.results.stored import load
    from lestereo_gpu.rigs.calibrate import calibrate
    from lestereo_gpu.settings import Settings

__all__ = ["Camera", "Matcher", "Result", "Settings", "load", "match", "read_calibration"]
__all__ += ["InputError", "RunError", "StereoLE_create", "StereoWarning", "calibrate"]

# Imported on first use, so that `--help` and worker processes load only what they need.
_MODULES = {
    "Camera": "cameras.camera",
    "Matcher": "matching.matcher",
    "Result": "results.result",
    "Settings": "settings",
    "StereoLE_create": "matching.dropin",
    "calibrate": "rigs.calibrate",
    "load": "results.stored",
    "match": "matching.matcher",
    "read_calibration": "io.calibration",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
