"""What matching a pair gives: its findings, and the files that they can be saved as."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lestereo_gpu.io import atomic, ply
from lestereo_gpu.io.disparity import kitti_bytes
from lestereo_gpu.io.files import PathLike, check_suffix
from lestereo_gpu.io.scenes import as_truth
from lestereo_gpu.io.truth import Truth
from lestereo_gpu.results.contents import Order
from lestereo_gpu.results.findings import Findings
from lestereo_gpu.results.folder import write_result
from lestereo_gpu.results.report.page import report_bytes


class Result(Findings):
    """Arrays are of the left view, and of the rectified one if the pair was raw."""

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
        wanted = self._wanting(
            keep_all_points=keep_all_points, min_depth=min_depth, max_depth=max_depth
        )
        write_result(self, Path(folder), Order(extras, wanted, _truth(truth)), **self._origin())

    def save_cloud(self, path: PathLike, camera: Any = None, **choices: Any) -> None:
        """`choices` are those of `cloud`."""
        check_suffix(path, ".ply")
        atomic.write_file(Path(path), ply.ply_bytes(self.cloud(camera, **choices)))

    def save_kitti(self, path: PathLike) -> None:
        check_suffix(path, ".png")
        atomic.write_file(Path(path), kitti_bytes(self.disparity))

    def save_report(self, path: PathLike, *, truth: Any = None) -> None:
        check_suffix(path, ".html", ".htm")
        atomic.write_file(Path(path), report_bytes(self, self.settings, _truth(truth), {}))

    def _origin(self) -> dict[str, Any]:
        """Keys of run.json that say where it came from."""
        return {}


def _truth(given: Any) -> Truth | None:
    return None if given is None else as_truth(given)
