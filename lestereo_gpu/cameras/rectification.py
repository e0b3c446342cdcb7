"""What brings matching points into the same row: each camera's turn, and what is left over."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.calibration import Calibration, Matrices, is_upright
from lestereo_gpu.cameras.lens import Lens, Size
from lestereo_gpu.core.forks import delaying_forks
from lestereo_gpu.core.limits import check_size
from lestereo_gpu.core.pair import VIEWS, Pair
from lestereo_gpu.errors import InputError

_HALF_TURN = np.diag([-1.0, -1, 1])
_MAX_ANGLE = np.radians(62)  # from the middle; a pinhole's picture stretches without end beyond it
_MIN_ZOOM = 0.7  # of the middle of a photo, to make room for its sides
_MAX_USUAL_TURN = np.radians(8)  # between the cameras; beyond it, OpenCV crops what both see
_MIN_KEPT = 0.7  # of each photo, by OpenCV's rectification
_STEP = 8  # pixels between the places at which a photo's rays are worked out


class Rectifier(NamedTuple):
    """The mapping between one photo and its rectified image."""

    lens: Lens
    rotation: np.ndarray
    projection: np.ndarray  # 3 x 4
    size: Size

    def maps(self, step: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """x and y in the photo, for each rectified pixel; NaN where it has none. With a step, for a
        lattice of them that reaches beyond the last."""
        lens, camera = self.lens, self.projection[:, :3] / [[step], [step], [1]]
        size = self.size if step == 1 else tuple((side - 1) // step + 2 for side in self.size)
        u, v, back = np.arange(size[0]), np.arange(size[1])[:, None], np.linalg.inv(camera)
        a, b = back[0, 0] * u + back[0, 2], back[1, 1] * v + back[1, 2]
        if lens.xi:
            rays = np.dstack(np.broadcast_arrays(a, b, 1)).reshape(-1, 3) @ self.rotation
            x, y = lens.project(rays).T.reshape(2, *size[::-1]).astype(np.float32, "C")
        else:
            model, given = cv2.fisheye if lens.fisheye else cv2, (*lens[:2], self.rotation, camera)
            x, y = model.initUndistortRectifyMap(*given, size, cv2.CV_32FC1)
        # Beyond the rays that a photo has, its polynomial may fold back into the picture.
        widest = np.arccos(np.fmin.reduce(lens.sure_rays(lens.spread_points(15))[:, 2]))
        axis = self.rotation[:, 2]
        cosines = (a * axis[0] + (b * axis[1] + axis[2])) / np.sqrt(a * a + (b * b + 1))
        x[cosines < np.cos(widest + 0.1)] = np.nan
        return x, y

    def place(self, points: np.ndarray) -> np.ndarray:
        """Where N x 2 points of the photo lie in the rectified image; NaN if nowhere."""
        seen = self.lens.sure_rays(points) @ (self.projection[:, :3] @ self.rotation).T
        return np.asarray(seen[:, :2] / np.where(seen[:, 2:] > 1e-3, seen[:, 2:], np.nan))

    @delaying_forks()
    def unrectify(self, values: np.ndarray, fill: float | None) -> np.ndarray:
        """A map of the rectified image, H x W x ..., in the photo's pixels. Each takes the nearest
        value, so that no two surfaces are mixed. Those outside get `fill`, or else the edge's."""
        lines = [np.arange(0, side + _STEP, _STEP) for side in self.lens.size]
        lattice = np.dstack(np.meshgrid(*lines))
        places = np.float32(self.place(lattice.reshape(-1, 2)).reshape(lattice.shape))
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        places = cv2.warpAffine(places, np.eye(2, 3) / _STEP, self.lens.size, flags=flags)
        places = np.rint(np.nan_to_num(places, nan=-1))
        inside = places.clip(0, np.subtract(self.size, 1, dtype=np.float32))
        found = values[inside[..., 1].astype(np.int32), inside[..., 0].astype(np.int32)]
        if fill is not None:
            found[(places != inside).any(axis=2)] = fill
        return found

    def is_identity(self) -> bool:
        lens = self.lens
        is_plain = not (lens.fisheye or lens.xi or lens.distortion.any()) and lens.size == self.size
        ours, theirs = [self.rotation, self.projection[:, :3]], [np.eye(3), lens.matrix]
        return is_plain and np.allclose(ours, theirs, rtol=0, atol=1e-6)

    def kept_fraction(self) -> float:
        """How much of the photo the rectified image holds."""
        places = self.place(self.lens.spread_points())
        return float(((places > -1) & (places < self.size)).all(axis=1).mean())

    def of_turned_photo(self) -> "Rectifier":
        return self._replace(lens=self.lens.turned(), rotation=self.rotation @ _HALF_TURN)


class Warp(NamedTuple):
    """The mappings from both photos to their rectified views."""

    source: str  # the calibration's name; empty if they were found from the pair
    rectifiers: Pair[Rectifier]


class RowOffset(NamedTuple):
    """How much lower things lie in the right image: a quadratic in its coordinates, as a fraction
    of the height, so that it holds at any scale."""

    coefficients: list[float]

    def rows(self, x: np.ndarray, y: np.ndarray, height: int, width: int) -> np.ndarray:
        terms = zip(self.coefficients, quadratic_terms(x, y, height, width), strict=True)
        return height * np.asarray(sum(coefficient * term for coefficient, term in terms))


def quadratic_terms(x: np.ndarray, y: np.ndarray, height: int, width: int) -> list[np.ndarray]:
    """The six terms at N points, each a vector like `x` and `y`."""
    u, v = (2 * x + 1) / width - 1, (2 * y + 1) / height - 1
    return [np.ones_like(u), u, v, u * v, u * u, v * v]


def usual_rectification(calibration: Calibration, size: Size) -> tuple[Matrices, Matrices]:
    """Raw cameras' rotations and projections: the file's own if it has both, and else OpenCV's."""
    raw = calibration.raw
    assert raw is not None
    if raw.rotations and calibration.projections:
        return raw.rotations, calibration.projections
    assert raw.pose is not None
    lenses = raw.matrices.left, raw.distortions.left, raw.matrices.right, raw.distortions.right
    pose = raw.pose[0], raw.pose[1].reshape(3, 1)
    if raw.fisheye:
        found = cv2.fisheye.stereoRectify(*lenses, size, *pose, cv2.CALIB_ZERO_DISPARITY)
    else:
        found = cv2.stereoRectify(*lenses, size, *pose, alpha=0)
    return Pair(*found[:2]), Pair(*found[2:4])


def make_rectifiers(calibration: Calibration, sizes: Pair[Size]) -> Pair[Rectifier]:
    """For photos of those sizes: the usual ones, unless these would lose much of the picture."""
    raw = calibration.raw
    assert raw is not None
    lenses, own = raw.lenses(sizes), None
    if raw.pose is not None:
        if not (baseline := float(np.linalg.norm(raw.pose[1]))):
            raise InputError(f"{calibration.source} puts both cameras in the same place")
        own = frame_views(lenses, align_with_baseline(*raw.pose), baseline)
        is_turned = np.linalg.norm(cv2.Rodrigues(raw.pose[0])[0]) > _MAX_USUAL_TURN
        if is_turned or any(raw.xi) or sizes.left != sizes.right:
            return own
    size = calibration.size or sizes.left
    rotations, projections = usual_rectification(calibration, sizes.left)
    if own is not None and not np.isfinite(projections).all():  # OpenCV could not invert a lens
        return own
    rotations, projections, size = _level(rotations, projections, size)
    check_size(*size, f"the rectified image of {calibration.source}")
    usual = VIEWS.map(lambda v: Rectifier(lenses[v], rotations[v], projections[v], size))
    if own is None:
        return usual
    # With too short a focal length, all is kept, in a few pixels.
    is_sharp = usual.left.projection[0, 0] > 0.8 * own.left.projection[0, 0]
    kept, ours = (min(one.kept_fraction() for one in pair) for pair in (usual, own))
    return usual if is_sharp and kept >= _MIN_KEPT * ours else own


def align_with_baseline(turn: np.ndarray, shift: np.ndarray) -> Matrices:
    """The rotations that give both cameras the baseline as their x axis, and the middle of their
    optical axes as z. `turn` and `shift` lead from the left camera to the right."""
    along = -turn.T @ shift / np.linalg.norm(shift)
    down = np.cross(turn[2] + [0, 0, 1], along)
    down = down / length if (length := np.linalg.norm(down)) > 1e-9 else np.array([0, 1.0, 0])
    left = np.array([along, down, np.cross(along, down)])
    return Pair(left, left @ turn.T)


def is_quarter_turn(rotation: np.ndarray) -> bool:
    """Whether a rectifying rotation lays the photo on its side, as a vertical rig's does."""
    return bool(abs(rotation[0, 1]) > abs(rotation[0, 0]))


def frame_views(lenses: Pair[Lens], rotations: Matrices, baseline: float) -> Pair[Rectifier]:
    """Rectified cameras of the left photo's size, each with its own photo in the middle."""
    width, height = size = lenses.left.size[:: -1 if is_quarter_turn(rotations.left) else 1]

    def extent(view: int) -> np.ndarray:
        """The least and the greatest x and y of the photo's middle row and column, at z = 1."""
        lattice = lenses[view].spread_points().reshape(25, 25, 2)
        rays = lenses[view].sure_rays(np.vstack([lattice[12], lattice[:, 12]])) @ rotations[view].T
        angles = np.nan_to_num(np.arctan2(rays[:, :2], rays[:, 2:])).clip(-_MAX_ANGLE, _MAX_ANGLE)
        return np.tan([angles.min(axis=0), angles.max(axis=0)])

    left, right = VIEWS.map(extent)
    top, bottom = max(left[0, 1], right[0, 1]), min(left[1, 1], right[1, 1])
    fitting = min(width / max(np.ptp(left[:, 0]), 1e-6), height / max(bottom - top, 1e-6))
    focal = float(np.clip(fitting, _MIN_ZOOM * lenses.left.focal, lenses.left.focal))

    def rectifier(view: int) -> Rectifier:
        cx = (width - 1) / 2 - focal * (left, right)[view][:, 0].mean()
        cy = (height - 1) / 2 - focal * (top + bottom) / 2
        rows = [focal, 0, cx, -focal * baseline * view], [0, focal, cy, 0], [0, 0, 1, 0]
        return Rectifier(lenses[view], rotations[view], np.array(rows), (size[0], size[1]))

    return VIEWS.map(rectifier)


def upside_down(rectifiers: Pair[Rectifier]) -> Pair[Rectifier]:
    """The rectified pair turned by 180 degrees, which makes the right camera the left one."""

    def turned(view: int) -> Rectifier:
        one = rectifiers[1 - view]
        projection = one.projection.copy()
        projection[:2, 2] = np.subtract(one.size, 1) - projection[:2, 2]
        projection[:, 3] = rectifiers[view].projection[:, 3]
        return one._replace(rotation=_HALF_TURN @ one.rotation, projection=projection)

    return VIEWS.map(turned)


def _level(
    rotations: Matrices, projections: Matrices, size: Size
) -> tuple[Matrices, Matrices, Size]:
    """Turns an upright rig by a quarter, so that its second camera is on the right."""
    if not is_upright(projections):
        return rotations, projections, size
    sign = 1 if projections.right[1, 3] < projections.left[1, 3] else -1
    turn, pixels = np.eye(4), np.eye(3)
    turn[:2, :2] = pixels[:2, :2] = [[0, sign], [-sign, 0]]
    pixels[:2, 2] = (0, size[0] - 1) if sign > 0 else (size[1] - 1, 0)
    turned = projections.map(lambda projection: pixels @ projection @ turn.T)
    return rotations.map(lambda rotation: turn[:3, :3] @ rotation), turned, (size[1], size[0])
