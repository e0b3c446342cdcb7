"""A stand-in for OpenCV's StereoSGBM, with its names and its conventions."""

import functools
import operator
from typing import Any

import cv2
import numpy as np

from lestereo_gpu.core.planes import dilate
from lestereo_gpu.core.raster import as_raster
from lestereo_gpu.errors import InputError
from lestereo_gpu.matching.matcher import Matcher

# SGBM's parameters in their order, with its defaults. Only the first two mean anything to us.
_PARAMETERS = {"minDisparity": 0, "numDisparities": 16, "blockSize": 3, "P1": 0, "P2": 0}
_PARAMETERS |= {"disp12MaxDiff": 0, "preFilterCap": 0, "uniquenessRatio": 0}
_PARAMETERS |= {"speckleWindowSize": 0, "speckleRange": 0, "mode": 0}
_SCALE = 16


class StereoLE:
    """Has a getter and a setter for each of SGBM's parameters, such as `setNumDisparities`."""

    def __init__(self, parameters: dict[str, Any], settings: dict[str, Any]) -> None:
        for name in settings.keys() & {"min_disparity", "max_disparity"}:
            raise InputError(f"{name} is set by minDisparity and numDisparities here")
        self._matcher, self._parameters = Matcher(**settings), dict(_PARAMETERS)
        for name, value in parameters.items():
            self._set(value, name=name)

    def compute(self, left: Any, right: Any, disparity: Any = None) -> np.ndarray:
        """The left view's disparities times 16, as int16, for a rectified pair in BGR or grey.
        A pixel without a valid match has (minDisparity - 1) * 16."""
        low, count = self._parameters["minDisparity"], self._parameters["numDisparities"]
        if count < 1:
            raise InputError(f"numDisparities must be positive, not {count}")
        if not -2048 < low < low + count <= 2048:
            raise InputError("16 bits hold only disparities from -2047 to 2047: use match instead")
        views = _to_rgb(left, "the left image"), _to_rgb(right, "the right image")
        result = self._matcher.match(
            *views, min_disparity=low, max_disparity=low + count - 1, rectify=False
        )
        valid = _close_cracks(result.valid)
        found = np.where(valid, np.rint(_SCALE * result.disparity), _SCALE * (low - 1))
        if isinstance(disparity, np.ndarray) and (disparity.shape, disparity.dtype) == (
            found.shape,
            np.int16,
        ):
            disparity[:] = found
            return disparity
        return found.astype(np.int16)

    def clear(self) -> None:
        """Stop the workers and free the GPU's memory. The next `compute` starts them again."""
        self._matcher.close()

    def empty(self) -> bool:
        return False

    def getDefaultName(self) -> str:  # noqa: N802
        return "StereoMatcher.LE"

    def _get(self, *, name: str) -> int:
        return self._parameters[name]

    def _set(self, value: Any, *, name: str) -> None:
        try:
            self._parameters[name] = operator.index(value)
        except TypeError:
            raise InputError(f"{name} must be a whole number, not {value!r}") from None


for _name in _PARAMETERS:
    for _verb, _method in (("get", StereoLE._get), ("set", StereoLE._set)):
        _accessor = functools.partialmethod(_method, name=_name)
        setattr(StereoLE, _verb + _name[0].upper() + _name[1:], _accessor)


def StereoLE_create(*numbers: Any, **keywords: Any) -> StereoLE:  # noqa: N802
    """Takes the arguments of `cv2.StereoSGBM_create`, by position or keyword: minDisparity,
    numDisparities, and nine that have no effect. Further keywords are those of `Matcher`."""
    parameters = dict(zip(_PARAMETERS, numbers, strict=False))
    if len(numbers) > len(_PARAMETERS) or parameters.keys() & keywords.keys():
        raise TypeError(f"StereoLE_create takes each of these once: {', '.join(_PARAMETERS)}")
    parameters |= {name: keywords.pop(name) for name in _PARAMETERS if name in keywords}
    return StereoLE(parameters, keywords)


def _close_cracks(valid: np.ndarray) -> np.ndarray:
    """Keeps the filled values in gaps of one or two pixels. These follow depth edges, where the
    views' blocks disagree, and four in five are right."""
    grown = dilate(valid, 3).view(np.uint8)
    return np.asarray(valid | (cv2.erode(grown, None, borderValue=0) > 0))


def _to_rgb(image: Any, name: str) -> Any:
    pixels = as_raster(image.get() if type(image).__name__ == "UMat" else image, name).pixels
    return pixels[..., 2::-1] if pixels.shape[2] > 2 else pixels
