"""The bytes of each file of a result. Maps and masks are H x W."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.io import arrays, images, ply
from lestereo_gpu.io.disparity import kitti_bytes, pfm_bytes
from lestereo_gpu.io.tiff import tiff_bytes
from lestereo_gpu.results import pictures
from lestereo_gpu.results.findings import Findings, resolve
from lestereo_gpu.results.products import Products

_MAX_MILLIMETRES = 65535


def encode_files(
    products: Products, extras: Iterable[str], inputs: Mapping[str, str], journal: Journal
) -> Iterator[tuple[str, bytes]]:
    result = products.result
    valid = result.valid if result._has("valid") else None
    yield "disparity.pfm", pfm_bytes(result.disparity)
    yield "preview.png", images.png_bytes(pictures.disparity_picture(result.disparity, valid))
    if result.rectified:
        yield "rectified_left.png", images.png_bytes(result.left)
        yield "rectified_right.png", images.png_bytes(result.right)
    if result.rectified and result.camera:
        yield "rectified_calib.txt", _middlebury_calibration(result)
    if "right" in extras and result.right_disparity is not None:
        yield "disparity_right.pfm", pfm_bytes(result.right_disparity)
    if "planes" in extras:
        yield "planes.npy", arrays.npy_bytes(result.planes)
    if "normals" in extras:
        normals = products.normals()
        yield "normals.npy", arrays.npy_bytes(normals)
        yield "normals.png", images.png_bytes(pictures.normals_picture(normals))
    if "confidence" in extras:
        yield "confidence.pfm", pfm_bytes(result.confidence)
        yield "valid.png", images.png_bytes(result.valid.astype("u1") * 255)
    if "depth" in extras:
        yield "depth.pfm", pfm_bytes(products.depth(), unknown=np.nan)
    if "depth-png" in extras:
        lengths = to_millimetres(products.depth(), result.valid, journal)
        yield "depth_mm.png", images.png_bytes(lengths)
    if "depth-preview" in extras:
        picture = pictures.depth_preview(products.depth(), result.valid)
        yield "depth_preview.png", images.png_bytes(picture)
    if "depth-map" in extras:
        yield "depth_map.png", images.png_bytes(_depth_map(result, valid, journal))
    if "tiff" in extras:
        yield from _tiffs(products)
    if "cloud" in extras:
        yield "cloud.ply", ply.ply_bytes(products.cloud(journal))
    if "mesh" in extras:
        yield "mesh.ply", products.mesh("ply", journal)
    if "report" in extras:
        from lestereo_gpu.results.report.page import report_bytes

        yield "report.html", report_bytes(products, inputs)
    if "kitti" in extras:  # last, because it may refuse
        yield "disparity_kitti.png", kitti_bytes(result.disparity)


def to_millimetres(depth: np.ndarray, valid: np.ndarray, journal: Journal) -> np.ndarray:
    lengths = np.rint(depth * np.float64(1000))
    fits = valid & (lengths >= 1) & (lengths <= _MAX_MILLIMETRES)
    if lost := np.count_nonzero(valid & ~fits):
        text = f"depth_mm.png holds 1 mm to 65.535 m, so {lost:,} matched pixels are 0 in it"
        is_most = lost > np.count_nonzero(fits)
        journal.tell(StereoWarning("depth-clipped", f"{text}: use depth.pfm") if is_most else text)
    return np.where(fits, lengths, 0).astype(np.uint16)


def _depth_map(result: Findings, valid: np.ndarray | None, journal: Journal) -> np.ndarray:
    """Programs that take such a picture know no holes, so it has a value at every pixel."""
    far, near = pictures.display_range(result.disparity, valid, 0.001)
    journal.tell(f"depth_map.png spans the disparities from {far:.2f} to {near:.2f} px")
    levels = (np.nan_to_num(result.disparity, nan=far).clip(far, near) - far) / (near - far)
    return result._in_photo(np.rint(65535 * levels).astype(np.uint16), None)


def _tiffs(products: Products) -> Iterator[tuple[str, bytes]]:
    """Other programs see no `valid` beside these, so a guess is no data."""
    result = products.result

    def tiff(values: np.ndarray, where: np.ndarray) -> bytes:
        known = np.where(where & np.isfinite(values), values, np.nan)
        return tiff_bytes(known, resolve(result._georeference))

    yield "disparity.tif", tiff(result.disparity, result.valid)
    if result.camera:
        yield "depth.tif", tiff(products.depth(), result.valid)
    yield "confidence.tif", tiff(result.confidence, result._photographed())


def _middlebury_calibration(result: Findings) -> bytes:
    camera, (height, width) = result.camera, result.disparity.shape
    assert camera is not None and camera.cx is not None
    lines = [
        f"cam{view}=[{camera.focal} 0 {cx}; 0 {camera.focal_y} {camera.cy}; 0 0 1]"
        for view, cx in enumerate((camera.cx, camera.cx + camera.doffs))
    ]
    lines += [f"doffs={camera.doffs}", f"baseline={camera.baseline * 1000}"]
    return "\n".join([*lines, f"width={width}", f"height={height}", ""]).encode()
