"""Triangles over a disparity map: large ones where it is flat, and none across a depth edge.

A cell is the square between four pixels. Cells are merged into rectangles in which all disparities
lie in a thin slab, so any triangle on their pixels stays within that slab's thickness. A rectangle
also uses its neighbours' corners that lie on its sides, which leaves no cracks. Maps are H x W.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lestereo_gpu.cameras.camera import Camera

FORMATS = ("ply", "obj", "stl", "glb")

_THICKNESS = 0.25  # pixels of disparity
_SIDES = 32, 16, 8, 4, 2, 1  # of a rectangle; larger ones would lose too much of the colours
_MAX_STEP, _MIN_STEP, _STEP_FRACTION = 1.0, 0.5, 0.1  # within a cell: pixels, and of the parallax


class Rectangles(NamedTuple):
    """All of one size, in cells."""

    width: int
    height: int
    corners: np.ndarray  # the numbers of their top left pixels

    def outline(self, stride: int) -> np.ndarray:
        """The numbers of the pixels along each one's sides, anticlockwise in the image."""
        steps = np.repeat([stride, 1, -stride, -1], [self.height, self.width] * 2)
        return np.asarray(self.corners[:, None] + steps.cumsum() - steps)

    def ends(self) -> np.ndarray:
        """The places of the four corners in the outline."""
        return np.cumsum([0, self.height, self.width, self.height])


def make_mesh(
    disparity: np.ndarray, keep: np.ndarray, colours: np.ndarray, camera: Camera, scale: float
) -> Any:
    """A trimesh of the pixels in `keep`, in metres. `scale` is that at which they were matched."""
    import trimesh

    parallax = np.where(keep, disparity + np.float32(camera.doffs), np.float32(np.nan))
    groups, stride = list(_merge_cells(parallax, scale)), keep.shape[1]
    is_used = np.zeros(keep.size, bool)
    for group in groups:
        is_used[group.outline(stride)[:, group.ends()]] = True
    pixels, numbers = np.flatnonzero(is_used), is_used.cumsum() - 1
    points = [np.column_stack([*np.divmod(pixels, stride)[::-1], parallax.flat[pixels]])]
    faces = [np.empty((0, 3), int)]
    for group in groups:
        outline = group.outline(stride)
        corners, is_plain = numbers[outline[:, group.ends()]], is_used[outline].sum(axis=1) == 4
        faces += [corners[is_plain][:, triangle] for triangle in ([0, 1, 2], [0, 2, 3])]
        faces.append(_fans(outline[~is_plain], is_used, numbers, sum(map(len, points))))
        points.append(points[0][corners[~is_plain]].mean(axis=1))

    (x, y, shift), pinhole = np.vstack(points).T, camera.completed(*keep.shape)
    rays = np.column_stack(
        [(x - pinhole.cx) / pinhole.focal, (y - pinhole.cy) / pinhole.focal_y, x**0]
    )
    vertices = rays * (pinhole.focal * pinhole.baseline / shift)[:, None]
    shades = colours[y.astype(int), x.astype(int)]
    return trimesh.Trimesh(vertices, np.vstack(faces), vertex_colors=shades, process=False)


def mesh_bytes(mesh: Any, kind: str) -> bytes:
    data = mesh.export(file_type=kind)
    return data.encode() if isinstance(data, str) else bytes(data)


def _merge_cells(parallax: np.ndarray, scale: float) -> Iterator[Rectangles]:
    """Covers the cells that lie on one surface, with the largest rectangles first."""
    corners = parallax[:-1, :-1], parallax[:-1, 1:], parallax[1:, :-1], parallax[1:, 1:]
    low, high = np.minimum.reduce(corners), np.maximum.reduce(corners)
    is_open = high - low <= np.clip(_STEP_FRACTION * low, _MIN_STEP / scale, _MAX_STEP / scale)
    for height, width in sorted(
        itertools.product(_SIDES, _SIDES), key=lambda s: (-s[0] * s[1], max(s))
    ):
        rows, columns = len(is_open) // height, is_open.shape[1] // width
        if not rows or not columns:
            continue
        cells = is_open[: rows * height, : columns * width].reshape(rows, height, columns, width)
        down, across = np.nonzero(cells.all(axis=1).all(axis=2))
        if width * height > 1:
            windows = sliding_window_view(parallax, (height + 1, width + 1))[::height, ::width]
            is_flat = _measure_thickness(windows[down, across]) <= _THICKNESS
            down, across = down[is_flat], across[is_flat]
        cells[down, :, across] = False
        yield Rectangles(width, height, down * height * parallax.shape[1] + across * width)


def _measure_thickness(windows: np.ndarray) -> np.ndarray:
    """Of the slab that holds each of N x h x w windows, tilted as its opposite sides are."""
    for axis in (1, 2):
        rise = (windows.take([-1], axis) - windows.take([0], axis)).mean(axis=(1, 2), keepdims=True)
        ramp = np.linspace(0, 1, windows.shape[axis], dtype=np.float32)
        windows -= rise * (ramp[:, None] if axis == 1 else ramp)
    return np.asarray(np.ptp(windows, axis=(1, 2)))


def _fans(outlines: np.ndarray, is_used: np.ndarray, numbers: np.ndarray, first: int) -> np.ndarray:
    """The triangles from each rectangle's centre to the vertices on its outline. The centres are
    numbered from `first` on."""
    owners, places = np.nonzero(is_used[outlines])
    following = np.roll(
        places, -1
    )  # an outline starts at a corner, so the last one leads to place 0
    ends = numbers[outlines[owners, places]], numbers[outlines[owners, following]]
    return np.column_stack([first + owners, *ends])
