"""Both views from one file or array."""

import os
from pathlib import Path

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.core.raster import Raster
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.files import PathLike
from lestereo_gpu.io.images import read_views

_RIGHT_FIRST = (".jps", ".pns")
_OF_BOTH_VIEWS = (*_RIGHT_FIRST, ".mpo", ".heic", ".heif")


def has_both_views(source: object) -> bool:
    """Whether it is a file whose name says so."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _OF_BOTH_VIEWS


def read_stereo(path: PathLike, layout: str | None = None) -> tuple[Pair[Raster], Camera | None]:
    """Both views, and the camera if the file has one. `layout` is for a file of one image."""
    views, camera = read_views(path)
    if len(views) == 2:
        return Pair(*views), camera
    if not layout and Path(path).suffix.lower() in (".heic", ".heif"):
        raise InputError(
            f"{path} is no spatial photo: if its halves are two views, give the layout "
            "(--stereo-layout)"
        )
    usual = "rl" if Path(path).suffix.lower() in _RIGHT_FIRST else None
    return halves(views[0], layout or usual), None


def halves(both: Raster, layout: str | None) -> Pair[Raster]:
    if layout not in (None, "lr", "rl", "tb", "bt"):
        raise InputError(f"stereo_layout must be lr, rl, tb or bt, not {layout!r}")
    axis = int(layout not in ("tb", "bt"))
    if (length := both.shape[axis]) % 2:
        extent, order = ("wide", "side by side") if axis else ("high", "one over the other")
        raise InputError(f"{both.name} is {length} pixels {extent}, so it is not two views {order}")

    def half(index: int) -> Raster:
        part = (slice(None),) * axis + (slice(index * length // 2, (index + 1) * length // 2),)
        mask = None if both.mask is None else both.mask[part]
        return both._replace(pixels=both.pixels[part], mask=mask, georeference=(), focal=None)

    return VIEWS.map(half).seen_from(int(layout in ("rl", "bt")))
