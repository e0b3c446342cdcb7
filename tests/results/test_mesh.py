"""Meshes: their size, their accuracy, and the programs that open them."""

import functools

import cv2
import numpy as np
import pytest
import trimesh
from commands import refuse, succeed
from scenes import curved, render, slanted, with_box

from lestereo_gpu import Camera, InputError, StereoWarning, match
from lestereo_gpu.results.mesh import FORMATS, make_mesh

CAMERA = Camera(200, 0.1)


@functools.cache
def box():
    """A face of 1.6 x 1.2 m at 2 m, before a wall at 4 m."""
    return match(*with_box(200, 300, (90, 40, 250, 160), 5, 10)[:2], calibration=CAMERA)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_box_measures_and_nothing_spans_its_edges(tmp_path, kind):
    box().save_mesh(path := tmp_path / f"box.{kind}")
    mesh = trimesh.load(path, force="mesh", process=False)
    depths = mesh.triangles[..., 2]
    assert np.ptp(depths, axis=1).max() < 0.7
    assert ((mesh.face_normals * mesh.triangles_center).sum(axis=1) < 0).all()
    front = mesh.submesh([np.flatnonzero(abs(depths - 2).max(axis=1) < 0.1)], append=True)
    assert np.sqrt(front.area / (1.6 * 1.2)) == pytest.approx(1, rel=0.01)
    assert np.average(front.triangles_center[:, 2], weights=front.area_faces) == pytest.approx(
        2, rel=0.01
    )
    assert kind == "stl" or mesh.visual.vertex_colors[:, :3].std() > 20


@pytest.mark.parametrize("kind", FORMATS)
def test_open3d_opens_each_format(tmp_path, kind):
    open3d = pytest.importorskip("open3d", exc_type=ImportError)
    box().save_mesh(path := tmp_path / f"box.{kind}")
    mesh = open3d.io.read_triangle_mesh(str(path))
    assert len(mesh.triangles) == len(trimesh.load(path, force="mesh", process=False).faces)
    assert kind == "stl" or mesh.has_vertex_colors()


def test_a_plane_needs_few_triangles(tmp_path):
    result = match(*render(slanted, 190, 270)[:2], calibration=CAMERA)
    result.save(tmp_path, "mesh")
    assert 0 < len(trimesh.load(tmp_path / "mesh.ply").faces) < result.valid.size / 20


@pytest.mark.parametrize("seed", range(4))
def test_triangles_cover_the_cells_without_cracks_within_a_quarter_pixel(seed):
    random = np.random.default_rng(seed)
    y, x = np.indices(shape := tuple(random.integers(40, 110, 2)))
    disparity = np.float32(curved(x, y) + random.normal(0, 0.02, shape))
    keep = cv2.blur(random.random(shape), (7, 7)) > 0.44
    mesh = make_mesh(disparity, keep, np.zeros((*shape, 3), np.uint8), Camera(1, 1, cx=0, cy=0), 1)
    flat = (
        np.column_stack([mesh.vertices[:, :2], np.ones(len(mesh.vertices))]) / mesh.vertices[:, 2:]
    )
    corners = flat[mesh.faces]
    cells = keep[1:, 1:] & keep[:-1, 1:] & keep[1:, :-1] & keep[:-1, :-1]
    assert -np.linalg.det(corners[:, 1:, :2] - corners[:, :1, :2]).sum() / 2 == pytest.approx(
        cells.sum()
    )
    inner = (corners * random.dirichlet([1, 1, 1], len(corners))[..., None]).sum(axis=1)
    there = cv2.remap(disparity, np.float32(inner[None, :, :2]), None, cv2.INTER_LINEAR)[0]
    assert abs(there - inner[:, 2]).max() <= 0.25
    edges, uses = np.unique(mesh.edges_sorted, axis=0, return_counts=True)
    rim = np.linalg.norm(np.diff(flat[edges[uses == 1], :2], axis=1), axis=2).sum()
    padded = np.pad(cells, 1)
    assert rim == pytest.approx(sum(np.diff(padded, axis=axis).sum() for axis in (0, 1)))


def test_the_depth_limits_and_bad_requests(tmp_path, pair_flags):
    box().save_mesh(tmp_path / "near.ply", max_depth=3)
    assert trimesh.load(tmp_path / "near.ply").bounds[1, 2] <= 3
    for kind in FORMATS:
        with pytest.warns(StereoWarning, match="empty-cloud"):
            box().save_mesh(tmp_path / f"none.{kind}", max_depth=0.1)
    with pytest.raises(InputError, match=r"\.glb"):
        box().save_mesh(tmp_path / "a.fbx")
    assert "need a calibration" in refuse("run", *pair_flags, "--save", "mesh")
    assert (
        "mesh.ply"
        in succeed("run", *pair_flags, "--save", "mesh", "--focal", 99, "--baseline", 0.1).out
    )
