"""Photos of a rendered scene or a chessboard, through any lens and from any pose."""

import calibrations
import cv2
import numpy as np
from scenes import texture

from lestereo_gpu.cameras.epipolar import turn
from lestereo_gpu.cameras.lens import Lens

SIZE = 320, 240
PAINT = texture(700, 900)


def lens(focal=300, size=SIZE, distortion=(-0.1, 0.02, 0, 0, 0), centre=(2, -3), **model):
    cx, cy = np.subtract(size, 1) / 2 + centre
    matrix = np.array([[focal, 0, cx], [0, focal, cy], [0, 0, 1.0]])
    return Lens(matrix, np.array(distortion, float), size, **model)


def degrees(x=0, y=0, z=0):
    return turn(*np.radians([x, y, z]))


def rays_of(own, rotation):
    """In the world, whose x axis is the baseline. `rotation` leads from there to the camera."""
    pixels = np.indices(own.size[::-1], float)[::-1].reshape(2, -1).T
    return (own.rays(pixels) @ rotation).reshape(*own.size[::-1], 3)


def photograph(own, rotation=None, place=(0, 0, 0), flat=False):
    """A leaning wall about 2 m away with two boards before it, or if `flat` a wall at 1 m; and each
    pixel's z in the world."""
    rays = rays_of(own, np.eye(3) if rotation is None else rotation)
    surfaces = [
        ((0.1, 0.25, 1), 2.2, 0, 99),
        ((0, 0, 1), 1.5, -0.4, 0.27),
        ((0, 0, 1), 1.2, 0.3, 0.2),
    ]
    points, shift = np.zeros_like(rays), np.zeros(rays.shape[:2])
    for normal, distance, middle, half in [((0, 0, 1), 1, 0, 99)] if flat else surfaces:
        with np.errstate(all="ignore"):
            lengths = (distance - np.dot(place, normal)) / (rays @ normal)
            hits = np.nan_to_num(place + rays * lengths[..., None])
        seen = (lengths > 0) & (abs(hits[..., :2] - (middle, middle / 3)) < half).all(axis=2)
        points[seen], shift[seen] = hits[seen], 300 * middle
    maps = np.float32(points[..., :2] * (200 if flat else 130) + (450, 350) + shift[..., None])
    image = cv2.remap(PAINT, maps, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    return image.clip(0, 255).astype(np.uint8), points[..., 2]


def rig_entries(lenses, rotations, baseline=0.1):
    """Under OpenCV's names. The right camera stands at x = baseline."""
    entries = {f"M{v + 1}": lenses[v].matrix for v in (0, 1)}
    entries |= {f"D{v + 1}": lenses[v].distortion[None] for v in (0, 1)}
    return entries | {
        "R": rotations[1] @ rotations[0].T,
        "T": rotations[1] @ [[-baseline], [0], [0]],
    }


def write_rig(folder, *rig, **more):
    return calibrations.write(folder, [calibrations.opencv(".yml", rig_entries(*rig) | more)])


def right_fraction(result, truth):
    """How many of the left photo's pixels are valid and within 2% of their true z, after the
    published rotation; and how many of the valid ones are not."""
    valid, depth = result.unrectify(result.valid), result.unrectify(result.depth())
    is_right = valid & (abs(depth / truth.clip(1e-3) - 1) < 0.02)
    return is_right.mean(), 1 - is_right.sum() / max(valid.sum(), 1)


def photograph_board(own, rotation, place, pose, squares=(8, 6), side=0.03):
    """A grey photo of a chessboard. `pose` is its rotation, and the place of its middle."""
    fine = own._replace(
        matrix=own.matrix * [[2], [2], [1]] + np.eye(3, k=2) / 2 + np.outer([0, 0.5, 0], [0, 0, 1])
    )
    fine = fine._replace(size=tuple(2 * length for length in own.size))
    key = repr((own, rotation))
    rays = _RAYS[key] = _RAYS[key] if key in _RAYS else rays_of(fine, rotation)
    origin, rays = pose[0].T @ np.subtract(place, pose[1]), rays @ pose[0]
    spots = (origin[:2] - rays[..., :2] * origin[2] / rays[..., 2:]) / side + np.divide(squares, 2)
    is_black = ((spots > 0) & (spots < squares)).all(axis=2) & (
        np.floor(spots).sum(axis=2) % 2 == 0
    )
    image = cv2.GaussianBlur(np.where(is_black, 30, 220).astype(np.uint8), (0, 0), 1)
    return cv2.resize(image, own.size, interpolation=cv2.INTER_AREA)


_RAYS = {}
