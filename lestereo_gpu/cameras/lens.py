"""One camera's lens: from a photo's pixels to rays, and back. Points are N x 2, and rays N x 3."""

from typing import NamedTuple

import cv2
import numpy as np

Size = tuple[int, int]  # width, height

_UNTIL = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 60, 1e-3
_NO_MOTION = np.zeros(3), np.zeros(3)


class Lens(NamedTuple):
    """OpenCV's pinhole or fisheye model. With `xi`, it is Mei's: a pinhole behind a unit sphere."""

    matrix: np.ndarray
    distortion: np.ndarray
    size: Size
    fisheye: bool = False
    xi: float = 0.0

    @property
    def focal(self) -> float:
        """Pixels for each radian, in the middle of the photo."""
        return float(self.matrix[0, 0] + self.matrix[1, 1]) / 2 / (1 + self.xi)

    def rays(self, points: np.ndarray) -> np.ndarray:
        """Unit vectors. Near the corners of a strong lens they may be wrong: see `sure_rays`."""
        given = np.ascontiguousarray(points, float)[:, None], self.matrix, self.distortion
        if self.fisheye:
            flat = cv2.fisheye.undistortPoints(*given)
        else:  # OpenCV 5 has merged the two functions
            undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
            flat = undistort(*given, R=None, P=None, criteria=_UNTIL)
        rays = np.column_stack([flat[:, 0], np.ones(len(points))])
        with np.errstate(all="ignore"):
            squares = (rays**2).sum(axis=1, keepdims=True)
            lift = (self.xi + np.sqrt(1 + (1 - self.xi**2) * (squares - 1))) / squares
            return np.asarray(lift * rays - [0, 0, self.xi])

    def sure_rays(self, points: np.ndarray) -> np.ndarray:
        """The same, with NaN where the model has no ray that leads back to the point."""
        rays = self.rays(points)
        is_sure = abs(self.project(rays) - points).max(axis=1) < 1
        return np.where(is_sure[:, None], rays, np.nan)

    def project(self, rays: np.ndarray) -> np.ndarray:
        shifted = rays + self.xi * np.linalg.norm(rays, axis=1, keepdims=True) * [0, 0, 1]
        model = cv2.fisheye if self.fisheye else cv2
        found = model.projectPoints(shifted[:, None], *_NO_MOTION, self.matrix, self.distortion)
        return np.where(shifted[:, 2:] > 0, found[0][:, 0], np.nan)

    def spread_points(self, count: int = 25) -> np.ndarray:
        """A lattice of count x count points from corner to corner of the photo."""
        lines = (np.linspace(0, side - 1, count) for side in self.size)
        return np.dstack(np.meshgrid(*lines)).reshape(-1, 2)

    def turned(self) -> "Lens":
        """The lens of the same photo, turned by 180 degrees."""
        matrix, distortion = self.matrix.copy(), self.distortion.ravel().copy()
        matrix[:2, 2] = np.subtract(self.size, 1) - matrix[:2, 2]
        if not self.fisheye:  # all but the radial terms change their sign
            distortion[2:4], distortion[8:] = -distortion[2:4], -distortion[8:]
        return self._replace(matrix=matrix, distortion=distortion)
