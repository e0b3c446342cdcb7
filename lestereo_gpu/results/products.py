"""What is derived from a result for its files: depth, normals, the cloud and the mesh."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.journal import Journal, Message
from lestereo_gpu.core.planes import filter_speckles
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.io import ply
from lestereo_gpu.io.scenes import Truth
from lestereo_gpu.results.findings import Findings, resolve
from lestereo_gpu.results.mesh import make_mesh, mesh_bytes
from lestereo_gpu.results.pictures import display_range, metres
from lestereo_gpu.settings import Settings

# Matched pixels from infinity. Below it, an error of half a pixel is over a fifth of the depth.
_MIN_PARALLAX = 2.5
_SPECKLE = 1 / 8000  # the fraction of the image up to which a patch is left out of the cloud


class Products:
    """Several files need the same arrays, so each is computed once. `choices` override the
    result's settings for the cloud, unless they are None."""

    def __init__(
        self, result: Findings, truth: Truth | None = None, camera: Any = None, **choices: Any
    ) -> None:
        self.result, self.truth = result, truth
        given = {name: value for name, value in choices.items() if value is not None}
        self.settings = settings = result.settings.replace(**given)
        self._camera = camera = None if camera is None else result._camera(camera)
        self.depth = depth = functools.cache(lambda: result.depth(camera))
        self.normals = functools.cache(lambda: result.normals(camera))
        self.cloud_pixels = functools.cache(
            lambda: _select_points(result, depth(), result._camera(camera), settings)
        )

    def cloud(self, journal: Journal) -> np.ndarray:
        result, camera = self.result, self.result._camera(self._camera)
        if camera == result.camera and not result._has("valid", "left", "planes"):
            points: np.ndarray = resolve(result._saved_cloud)
            return points[_within_limits(points["z"], self.settings)]
        keep, messages = self.cloud_pixels()
        journal.tell(*messages)
        points = camera._unproject(self.depth())
        return ply.vertices(points[keep], self.normals()[keep], result.left[keep])

    def mesh(self, kind: str, journal: Journal) -> bytes:
        """The surface through the cloud's pixels, in one of the formats of `mesh.FORMATS`."""
        result, (keep, messages) = self.result, self.cloud_pixels()
        journal.tell(*messages)
        colours = result.left if result._has("left") else np.full((*keep.shape, 3), 180, np.uint8)
        camera = result._camera(self._camera)
        return mesh_bytes(
            make_mesh(result.disparity, keep, colours, camera, self.settings.scale), kind
        )


def summarize(result: Findings) -> Iterator[str]:
    """The ranges are those of the valid pixels, without the few outliers."""
    disparity, valid, camera = result.disparity, result.valid, result.camera
    yield f"{valid.mean():.1%} of {valid.shape[1]}x{len(valid)} pixels are matched"
    if valid.any():
        yield "disparity {:.1f} to {:.1f} px".format(*display_range(disparity, valid, min_width=0))
    if camera and (finite := valid & (disparity > -camera.doffs)).any():
        far, near = camera.depth(np.array(display_range(disparity, finite, 0.01, 0)))
        yield f"depth {metres(near)} to {metres(far)} m"


def _select_points(
    result: Findings, depth: np.ndarray, camera: Camera, settings: Settings
) -> tuple[np.ndarray, list[Message]]:
    """The mask of the pixels that become points, and notes on those that do not. `depth` is H x
    W."""
    finite, messages = result.valid & np.isfinite(depth), list[Message]()
    keep = cropped = finite & _within_limits(depth, settings)
    if outside := np.count_nonzero(finite & ~cropped):
        messages.append(f"the cloud leaves out {outside:,} points beyond the depth limits")
    if not settings.keep_all_points:
        parallax = (result.disparity + np.float32(camera.doffs)) * np.float32(settings.scale)
        near = cropped & (parallax >= _MIN_PARALLAX)
        keep = near & filter_speckles(parallax, finite, int(_SPECKLE * depth.size))
        far, specks = np.count_nonzero(cropped & ~near), np.count_nonzero(near & ~keep)
        if far or specks:
            limit = camera.focal * camera.baseline * settings.scale / _MIN_PARALLAX
            kinds = {f"beyond {limit:.3g} m, where depth is mostly noise": far, "in specks": specks}
            listed = "; ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
            advice = "--keep-all-points keeps them"
            messages.append(f"the cloud leaves out {far + specks:,} points ({listed}): {advice}")
    if keep.any():
        return keep, messages
    if not result.valid.any():
        cause = "no pixel has a valid match"
    elif not finite.any():
        cause = "all lies at or beyond infinity, so check the calibration and the views' order"
    elif not cropped.any():
        depths = f"{depth[finite].min():.3g} to {depth[finite].max():.3g} m"
        cause = f"the scene lies at {depths}, outside --min-depth and --max-depth"
    else:
        cause = "every point is too far away or stray; --keep-all-points keeps them"
    return keep, [*messages, StereoWarning("empty-cloud", f"the cloud is empty: {cause}")]


def _within_limits(depth: np.ndarray, settings: Settings) -> np.ndarray:
    return (depth >= (settings.min_depth or 0)) & (depth <= (settings.max_depth or np.inf))
