"""The viewer's pictures, and the numbers behind them. Pictures are H x W x 3, and values H x W."""

import base64
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.planes import refit_planes
from lestereo_gpu.results import pictures
from lestereo_gpu.results.products import Products
from lestereo_gpu.results.scores import THRESHOLDS

_MAX_PIXELS = 13_000_000  # beyond them, every second pixel is shown, and so on
_MAX_NORMALS = 1_000_000
_MAX_LOSSLESS = 1_000_000  # pixels; a larger picture is a JPEG


class Layer(NamedTuple):
    name: str
    picture: np.ndarray
    remark: str = ""
    bar: np.ndarray | None = None  # the colours of its scale
    ticks: tuple[str, ...] = ()


def layers(products: Products) -> Iterator[Layer]:
    result, truth = products.result, products.truth

    def shown(values: np.ndarray) -> np.ndarray:
        return values[:: _step(values, _MAX_PIXELS), :: _step(values, _MAX_PIXELS)]

    def scaled(
        name: str, values: np.ndarray, remark: str, low: float, high: float, palette: int
    ) -> Layer:
        bar = pictures.colours(np.arange(256)[None], 0, 255, palette)
        ticks = tuple(f"{value:.3g}" for value in np.linspace(low, high, 5))
        return Layer(name, pictures.colours(shown(values), low, high, palette), remark, bar, ticks)

    ends, valid = pictures.display_range(result.disparity, result.valid), shown(result.valid)
    near = scaled("Disparity", result.disparity, "In pixels.", *ends, cv2.COLORMAP_TURBO)
    yield near
    matched = near.picture * valid[..., None]
    yield near._replace(name="Matched", picture=matched, remark="In pixels; black has no match.")
    yield Layer("Left", shown(result.left))
    yield Layer("Right", shown(result.right), "The values are those of the left view.")
    if result.camera and near.bar is not None:
        depth = shown(products.depth())
        ends = pictures.depth_range(depth, valid)
        ticks = tuple(map(pictures.metres, np.geomspace(*ends, 5)))
        picture = pictures.depth_picture(depth, valid, *ends)
        yield Layer("Depth", picture, "In metres; black has no match.", near.bar[:, ::-1], ticks)
    guessed = "" if result.camera else " Without a calibration, the focal length is a guess."
    yield Layer(
        "Normals", _normals(products), f"Red faces right, green up, blue the camera.{guessed}"
    )
    remark = "The chance of being within a pixel."
    yield scaled("Confidence", result.confidence, remark, 0, 1, cv2.COLORMAP_VIRIDIS)
    if truth:
        bar = np.array([[*pictures.ERROR_COLOURS, pictures.UNKNOWN_COLOUR]], np.uint8)
        ticks = *(f"up to {t:g}" for t in THRESHOLDS), "more", "not scored"
        for region in truth.regions():
            picture = shown(pictures.error_picture(result.disparity, truth, region))
            yield Layer(f"Errors, {region}", picture, "In pixels.", bar, ticks)


def picture_address(picture: np.ndarray) -> str:
    kind = "png" if picture.shape[0] * picture.shape[1] <= _MAX_LOSSLESS else "jpeg"
    options = [cv2.IMWRITE_JPEG_QUALITY, 85] * (kind == "jpeg")
    data = cv2.imencode(f".{kind}", picture[..., ::-1], options)[1]
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def numbers(products: Products) -> dict[str, Any]:
    """The per-pixel numbers, as `Values` in values.js reads them. Browsers may add noise to a
    picture that a script reads, so they are four deflated arrays of differences along rows."""
    result = products.result
    (height, width), step = result.disparity.shape, _step(result.disparity, _MAX_PIXELS)
    low, high = float(result.disparity.min()), float(result.disparity.max())
    unit, some = max(high - low, 1) / 65535, np.s_[::step, ::step]
    codes = np.rint((result.disparity[some] - low) / unit).astype(np.uint16)
    sureness = np.where(result._photographed(), np.rint(result.confidence * 100), 255)[some]
    kinds = result.valid.astype(np.uint8)
    if result.camera:
        kinds += products.cloud_pixels()[0]
    else:
        kinds *= 2
    parts = np.array([part.astype(np.uint8) for part in (codes >> 8, codes, sureness, kinds[some])])
    packed = zlib.compress(np.diff(parts.ravel(), prepend=np.uint8(0)).tobytes(), 1)
    # Without a camera, any that puts the whole scene before it will show its shape.
    camera = result.camera or Camera(width, 1, doffs=max(high - 2 * low, 0) + 1)
    return {
        **{"width": width, "height": height, "step": step, "low": low, "unit": unit},
        "camera": vars(camera.completed(height, width)),
        "isMetric": bool(result.camera),
        "packed": base64.b64encode(packed).decode(),
    }


def _step(image: np.ndarray, max_pixels: int) -> int:
    return int(np.ceil(np.sqrt(image.shape[0] * image.shape[1] / max_pixels)))


def _normals(products: Products) -> np.ndarray:
    result = products.result
    (height, width), step = result.disparity.shape, _step(result.disparity, _MAX_NORMALS)
    if step == 1:
        return pictures.normals_picture(products.normals())
    camera, stretch = result.camera or Camera(width, 1), np.array([step, step, 1], np.float32)
    planes = refit_planes(result.planes[::step, ::step] * stretch) / stretch
    return pictures.normals_picture(camera.completed(height, width).normals(planes))
