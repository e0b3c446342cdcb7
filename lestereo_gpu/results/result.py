"""What matching a pair gives: its findings, and the files that they can be saved as."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from lestereo_gpu.core.journal import Journal
from lestereo_gpu.errors import InputError
from lestereo_gpu.io import atomic, ply
from lestereo_gpu.io.disparity import kitti_bytes
from lestereo_gpu.io.files import PathLike, check_suffix
from lestereo_gpu.io.scenes import Truth, as_truth
from lestereo_gpu.results.findings import Findings
from lestereo_gpu.results.folder import write_result
from lestereo_gpu.results.mesh import FORMATS
from lestereo_gpu.results.products import Products


class Result(Findings):
    """Arrays are of the left view, and of the rectified one if the pair was raw."""

    def cloud(
        self,
        camera: Any = None,
        *,
        keep_all_points: bool = True,
        min_depth: float | None = None,
        max_depth: float | None = None,
    ) -> np.ndarray:
        """The valid pixels, as records of x, y, z, nx, ny, nz, red, green and blue."""
        limits = {"min_depth": min_depth, "max_depth": max_depth}
        products = Products(self, None, camera, keep_all_points=keep_all_points, **limits)
        return products.cloud(Journal())

    def save(
        self,
        folder: PathLike,
        extras: str | Iterable[str] = (),
        *,
        truth: Any = None,
        keep_all_points: bool | None = None,
        min_depth: float | None = None,
        max_depth: float | None = None,
    ) -> None:
        """Write the files that the command line would, with `extras` as for `--save`."""
        limits = {"min_depth": min_depth, "max_depth": max_depth}
        products = Products(self, _truth(truth), keep_all_points=keep_all_points, **limits)
        write_result(products, Path(folder), extras, **self._origin)

    def save_cloud(self, path: PathLike, camera: Any = None, **choices: Any) -> None:
        """`choices` are those of `cloud`."""
        check_suffix(path, ".ply")
        atomic.write_file(Path(path), ply.ply_bytes(self.cloud(camera, **choices)))

    def save_mesh(
        self,
        path: PathLike,
        camera: Any = None,
        *,
        keep_all_points: bool | None = None,
        min_depth: float | None = None,
        max_depth: float | None = None,
    ) -> None:
        """Write the surface through the cloud's points as PLY, OBJ, STL or GLB, by the name."""
        if (kind := Path(path).suffix[1:].lower()) not in FORMATS:
            raise InputError(f"{path} cannot hold a mesh: end its name in .{', .'.join(FORMATS)}")
        limits = {"min_depth": min_depth, "max_depth": max_depth}
        products = Products(self, None, camera, keep_all_points=keep_all_points, **limits)
        atomic.write_file(Path(path), products.mesh(kind, Journal()))

    def save_kitti(self, path: PathLike) -> None:
        check_suffix(path, ".png")
        atomic.write_file(Path(path), kitti_bytes(self.disparity))

    def save_report(self, path: PathLike, *, truth: Any = None) -> None:
        from lestereo_gpu.results.report.page import report_bytes

        check_suffix(path, ".html", ".htm")
        atomic.write_file(Path(path), report_bytes(Products(self, _truth(truth)), {}))


def _truth(given: Any) -> Truth | None:
    return None if given is None else as_truth(given)
