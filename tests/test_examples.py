"""The programs in examples/ run as their docstrings say."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from calibrations import MIDDLEBURY
from commands import succeed
from plyfile import PlyData
from scenes import render, write_pair, write_video

LEFT, RIGHT, _ = render(lambda x, y: 16, 120, 200)
FRAMES = [(LEFT[:, shift : shift + 160], RIGHT[:, shift : shift + 160]) for shift in (0, 20, 40)]


def run(name, *arguments):
    script = Path(__file__).parents[1] / "examples" / name
    return subprocess.check_output([sys.executable, script, *arguments], text=True)


@pytest.fixture
def calibration(tmp_path):
    (tmp_path / "calib.txt").write_text(MIDDLEBURY)
    return tmp_path / "calib.txt"


def test_swapping_sgbm(tmp_path):
    printed = run("swap_sgbm.py", *write_pair(tmp_path, LEFT, RIGHT), tmp_path / "out.png")
    assert int(printed.partition("%")[0]) > 85 and (tmp_path / "out.png").exists()


def test_the_live_loop(tmp_path, calibration):
    video = write_video(tmp_path / "a.avi", list(map(np.hstack, FRAMES)))
    assert run("live.py", video, calibration).splitlines() == ["3.00 m"] * 3


def test_fusing_an_export_gives_one_wall(tmp_path, calibration):
    pytest.importorskip("open3d", exc_type=ImportError)
    for number, pair in enumerate(FRAMES):
        write_pair(tmp_path / "in" / str(number), *pair)
    succeed(
        "batch", tmp_path / "in", "-o", tmp_path / "out", "--calib", calibration, "--export", "rgbd"
    )
    poses = [np.eye(3, 4) + 0.15 * number * np.eye(3, 4, 3) for number in range(3)]
    np.savetxt(tmp_path / "poses.txt", np.reshape(poses, (3, 12)))
    run("fuse.py", tmp_path / "out/rgbd", tmp_path / "poses.txt", tmp_path / "wall.ply", "0.023")
    points = PlyData.read(tmp_path / "wall.ply")["vertex"]
    assert np.percentile(abs(points["z"] - 3), 95) < 0.03
    assert np.ptp(points["x"]) == pytest.approx((160 - 16 + 40) * 3 / 400, abs=0.1)
