"""What calibration files say about a stereo rig, in one form. Lengths are in metres."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.lens import Lens, Size
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.core.planes import resize_matrix
from lestereo_gpu.errors import InputError, StereoWarning

Matrices = Pair[np.ndarray]

ADD_LENSES = "give the intrinsics too (M1, D1, M2 and D2), as a second file for --calib"


class RawCameras(NamedTuple):
    """The cameras before rectification. There is a pose, or rectifying rotations, or both."""

    matrices: Matrices
    distortions: Matrices
    pose: tuple[np.ndarray, np.ndarray] | None = None  # R and T, from the left camera to the right
    rotations: Matrices | None = None
    fisheye: bool | None = False  # None where the file does not tell
    size: Size | None = None
    right_size: Size | None = None  # where the cameras differ
    xi: Pair[float] = Pair(0.0, 0.0)  # of Mei's model

    def mirrored(self) -> "RawCameras":
        """The same rig with its two cameras exchanged. It must have a pose."""
        assert self.pose is not None
        turn, shift = self.pose
        return self._replace(
            matrices=self.matrices.seen_from(1),
            distortions=self.distortions.seen_from(1),
            pose=(turn.T, -turn.T @ shift),
            size=self.right_size or self.size,
            right_size=self.right_size and self.size,
            xi=self.xi.seen_from(1),
        )

    def lenses(self, sizes: Pair[Size]) -> Pair[Lens]:
        """For photos of those sizes, which the matrices must be scaled to already."""
        matrices, lenses, is_fisheye = self.matrices, self.distortions, bool(self.fisheye)
        return VIEWS.map(lambda v: Lens(matrices[v], lenses[v], sizes[v], is_fisheye, self.xi[v]))


class Baseline(NamedTuple):
    """All that the user knows of the cameras."""

    baseline: float  # metres


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `read_calibration` returns, to pass to `match`. Its fields are not public."""

    source: str
    projections: Matrices | None = None  # 3 x 4, of the rectified pair
    size: Size | None = None  # of the rectified pair
    raw: RawCameras | None = None
    disparities: int | None = None  # Middlebury's ndisp
    notes: tuple[str | StereoWarning, ...] = ()
    files: tuple[str, ...] = ()  # that it was read from
    # In place of the above:
    camera: Camera | None = None  # where the file has no principal point
    modes: tuple["Calibration", ...] = ()  # a camera's, each with an image size of its own
    # For some images only:
    grey: "Calibration | None" = None  # KITTI's grey pair
    window: "Calibration | None" = None  # those of the size of ROS's region of interest

    @property
    def max_disparity(self) -> int | None:
        return self.disparities - 1 if self.disparities else None

    def mode_for(self, size: Size) -> "Calibration":
        """The camera mode of that image size. Modes crop or bin, so none is scaled to fit."""
        if found := next((m for m in (*self.modes, self.window) if m and m.size == size), None):
            return found
        if self.modes:
            sizes = ", ".join("{}x{}".format(*mode.size) for mode in self.modes if mode.size)
            raise InputError(f"{self.source} is for images of {sizes}, not {size[0]}x{size[1]}")
        return self

    def scale_to(self, size: Size, *, raw: bool, right: Size | None = None) -> "Calibration | None":
        """The calibration for raw or rectified images of that size; None for another shape. `right`
        is the size of a raw right photo."""
        stated = self.raw.size if raw and self.raw else self.size
        if stated is None:
            return self
        right_stated = (raw and self.raw and self.raw.right_size) or stated
        factor, right_factor = _factor(stated, size), _factor(right_stated, right or size)
        if not factor or not right_factor:
            return None
        if factor == right_factor == 1:
            return self
        resize = resize_matrix(factor, factor)

        def resized(pair: Matrices) -> Matrices:
            return Pair(resize @ pair.left, resize @ pair.right)

        def rounded(old: Size | None) -> Size | None:
            if old is None or old == stated:
                return old and size
            return max(round(old[0] * factor), 1), max(round(old[1] * factor), 1)

        old = self.raw
        right_resize = resize_matrix(right_factor, right_factor)
        cameras = old and old._replace(
            matrices=Pair(resize @ old.matrices.left, right_resize @ old.matrices.right),
            size=rounded(old.size),
        )
        note = "{} is for {}x{} images, and was scaled to {}x{}".format(self.source, *stated, *size)
        return dataclasses.replace(
            self,
            projections=self.projections and resized(self.projections),
            size=rounded(self.size),
            raw=cameras,
            disparities=self.disparities and int(np.ceil(self.disparities * factor)),
            notes=(*self.notes, note),
        )


def _factor(stated: Size, size: Size) -> float | None:
    """By how much an image was resized; None if its shape has changed."""
    factor = size[0] / stated[0]
    return factor if abs(stated[1] * factor - size[1]) <= max(1.0, factor) else None


def make_projections(
    fx: float, fy: float, cx: float, cy: float, doffs: float, baseline: float
) -> Matrices:
    left = np.array([[fx, 0, cx, 0], [0, fy, cy, 0], [0, 0, 1, 0]])
    right = left.copy()
    right[0, 2:] = cx + doffs, -fx * baseline
    return Pair(left, right)


def is_upright(projections: Matrices) -> bool:
    """Whether one camera stands above the other."""
    across, down = abs(projections.right - projections.left)[:2, 3]
    return bool(down > across)


def make_camera(projections: Matrices, source: str) -> Camera:
    (fx, _, cx, shift), (_, fy, cy, _), _ = projections[0].tolist()
    right = projections[1]
    if not (fx > 0 and fy > 0):
        raise InputError(f"{source} has a focal length that is not positive")
    if is_upright(projections):
        raise InputError(
            f"{source} describes cameras one above the other: give the raw pair with both lenses, "
            "or turn the images by 90 degrees and calibrate them as a left and a right view"
        )
    if right[0, 3] >= shift:
        where = "in the same place as" if right[0, 3] == shift else "to the left of"
        raise InputError(f"{source} puts the right camera {where} the left one: check their order")
    if abs(right[0, 0] - fx) > 1e-3 * fx:
        raise InputError(f"{source} gives the rectified views different focal lengths")
    return Camera(fx, (shift - right[0, 3]) / fx, cx=cx, cy=cy, doffs=right[0, 2] - cx, focal_y=fy)
