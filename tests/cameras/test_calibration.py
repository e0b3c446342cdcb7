"""Rectification and metric results."""

import calibrations as rig
import cv2
import numpy as np
import pytest
from calibrations import camera_for
from plyfile import PlyData
from scenes import render, slanted, with_box

from lestereo_gpu import Camera, InputError, match
from lestereo_gpu.io.disparity import read_disparity


def test_another_image_size_is_scaled_or_refused(tmp_path):
    paths = rig.write(tmp_path, [rig.MIDDLEBURY])
    result = match(*render(lambda x, y: 5, 60, 80)[:2], calibration=paths)
    assert (result.camera.focal, result.camera.cx, result.disparity_range) == (200, 40.5, (0, 9))
    assert any("scaled to 80x60" in note for note in result.notes)
    with pytest.raises(InputError, match=r"160x120.*160x90"):
        camera_for(paths, (160, 90))


@pytest.mark.parametrize("seed", range(4))
def test_normals_and_depth_of_a_rendered_plane(seed):
    normal, distance = np.array([0.35, -0.25, -0.9]) / np.linalg.norm([0.35, -0.25, -0.9]), 3.0

    def inverse_depth(x, y):
        return (
            -(
                normal[0] * (x - rig.CX) / rig.FOCAL
                + normal[1] * (y - rig.CY) / rig.FOCAL
                + normal[2]
            )
            / distance
        )

    camera = Camera(rig.FOCAL, rig.BASELINE, cx=rig.CX, cy=rig.CY, doffs=4)
    left, right, _ = render(
        lambda x, y: rig.FOCAL * rig.BASELINE * inverse_depth(x, y) - 4, 120, 160
    )
    result = match(left, right, calibration=camera, seed=seed)
    angles = np.degrees(np.arccos((result.normals()[result.valid] @ normal).clip(-1, 1)))
    assert np.percentile(angles, 90) < 2
    expected = 1 / inverse_depth(*np.indices((120, 160))[::-1])
    assert np.percentile(abs(result.depth() / expected - 1)[result.valid], 99) < 0.01


def test_a_cloud_has_no_points_between_two_surfaces(tmp_path):
    left, right, _ = with_box(90, 140, (70, 25, 110, 65), far=5, near=17)
    result = match(left, right, max_disparity=24, calibration=Camera(100, 0.85))
    result.save_cloud(tmp_path / "cloud.ply")
    points = PlyData.read(tmp_path / "cloud.ply")["vertex"]
    assert len(points) == result.valid.sum()
    assert (np.minimum(abs(points["z"] / 17 - 1), abs(points["z"] / 5 - 1)) < 0.1).all()
    np.testing.assert_array_equal(points["green"], left[result.valid][:, 1])
    np.testing.assert_allclose(np.median(points["nz"]), -1, atol=0.01)


def test_depth_needs_a_camera(tmp_path):
    result = match(*render(slanted, 30, 40)[:2], max_disparity=12)
    with pytest.raises(InputError, match="calibration"):
        result.depth()
    np.testing.assert_allclose(result.depth(Camera(100, 0.5)), 50 / result.disparity, rtol=1e-6)
    assert np.isinf(Camera(100, 0.5).depth(np.float32([0, -1]))).all()


def test_motorcycles_depth(data):
    scene = data / "middlebury-v3/trainingQ/Motorcycle"
    result = match(scene / "im0.png", scene / "im1.png", calibration=scene / "calib.txt")
    truth = 0.193001 * 999.421 / (read_disparity(scene / "disp0GT.pfm") + 32.778)
    assert np.median(abs(result.depth()[truth > 0] / truth[truth > 0] - 1)) < 0.005


@pytest.mark.parametrize("number", ["01", "07"])
def test_the_raw_chessboard_is_flat(data, number):
    folder = data / "files/opencv-yml-chessboard"
    pair = [folder / f"{side}{number}.jpg" for side in ("left", "right")]
    result = match(*pair, calibration=[folder / "intrinsics.yml", folder / "extrinsics.yml"])
    assert not result.warnings
    assert result.disparity_range[0] >= -2  # the board repeats, but not beyond infinity
    assert not result.valid[:3, :3].any()  # outside the photograph
    _, corners = cv2.findChessboardCorners(result.left, (9, 6))
    board = (
        cv2.fillConvexPoly(
            np.zeros(result.valid.shape, np.uint8), cv2.convexHull(np.int32(corners)), 1
        )
        > 0
    )
    points = result.camera.points(result.disparity)[board]
    design, near = np.c_[points[:, :2], np.ones(len(points))], np.isfinite(points).all(axis=1)
    points[~near], design[~near] = 1e9, 0  # a point at infinity is as wrong as can be
    near &= points[:, 2] < 1.5 * np.median(points[:, 2])
    for _ in range(5):  # a fit that a few wrong squares cannot tilt
        distances = design @ np.linalg.lstsq(design[near], points[near, 2])[0] - points[:, 2]
        near = abs(distances) <= np.percentile(abs(distances), 80)
    relative = abs(distances) / np.median(points[:, 2])
    assert np.median(relative) < 0.004
    assert np.percentile(relative[result.valid[board]], 90) < 0.01
