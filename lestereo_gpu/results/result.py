"""What matching a pair gives: its findings, and the files that they can be saved as."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.io import atomic, ply
from lestereo_gpu.io.disparity import kitti_bytes
from lestereo_gpu.io.files import PathLike
from lestereo_gpu.io.truth import Truth
from lestereo_gpu.results.findings import Findings
from lestereo_gpu.results.folder import write_result
from lestereo_gpu.results.outputs import checked_extras
from lestereo_gpu.results.report import report_bytes
from lestereo_gpu.runtime.arrays import host_array


class Result(Findings):
    """Arrays are of the left view, and of the rectified one if the pair was raw."""

    def save(
        self, folder: PathLike, extras: str | Iterable[str] = (), *, truth: np.ndarray | None = None
    ) -> None:
        """Write the files that the command line would, with `extras` as for `--save`."""
        extras = checked_extras(extras, camera=bool(self.camera), both_views=bool(self._raw_right))
        write_result(self, Path(folder), extras, _truth(truth))

    def save_cloud(self, path: PathLike, camera: Camera | None = None) -> None:
        atomic.write_file(Path(path), ply.ply_bytes(self.cloud(camera)))

    def save_kitti(self, path: PathLike) -> None:
        atomic.write_file(Path(path), kitti_bytes(self.disparity))

    def save_report(self, path: PathLike, *, truth: np.ndarray | None = None) -> None:
        atomic.write_file(Path(path), report_bytes(self, _truth(truth), {}))


def _truth(disparity: np.ndarray | None) -> Truth | None:
    return None if disparity is None else Truth(host_array(disparity))
