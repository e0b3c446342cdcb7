"""From rendered chessboards to a rig."""

import functools

import cv2
import numpy as np
import pytest
from commands import refuse, succeed
from photos import degrees, lens, photograph, photograph_board, right_fraction
from PIL import Image
from scenes import write_pair, write_video

from lestereo_gpu import InputError, StereoWarning, calibrate, load, match
from lestereo_gpu.rigs import calibrate as module

RIGS = {
    "pinhole": ([lens(300), lens(305, centre=(-3, 4))], [np.eye(3), degrees(0.5, 2, 0.4)]),
    "inverted": ([lens(300), lens(330, (352, 264))], [np.eye(3), degrees(z=179)]),
    "fisheye": (
        [lens(150, distortion=(0.02, 0, 0, 0), fisheye=True)] * 2,
        [np.eye(3), degrees(y=1)],
    ),
}
BOARD = {"board": (7, 5), "square": 0.03}


@functools.cache
def boards(kind, count=12, spread=1.0):
    (lenses, rotations), random, pairs = RIGS[kind], np.random.default_rng(1), []
    for _ in range(count):
        reach = (0.13, 0.11, 0.03) if kind == "fisheye" else (0.08, 0.085, 0.04)
        middle = np.add(
            (0.03, 0, 0.21 if kind == "fisheye" else 0.5), spread * random.uniform(-1, 1, 3) * reach
        )
        pose = degrees(*spread * random.uniform(-22, 22, 3)), middle
        pairs.append(
            [photograph_board(lenses[v], rotations[v], (0.06 * v, 0, 0), pose) for v in (0, 1)]
        )
    return pairs


@pytest.mark.filterwarnings("ignore::lestereo_gpu.StereoWarning")
@pytest.mark.parametrize("kind", RIGS)
def test_the_rig_then_measures_a_scene(kind, tmp_path):
    rig, (lenses, rotations) = calibrate(boards(kind), **BOARD), RIGS[kind]
    assert rig.baseline == pytest.approx(0.06, rel=0.01)
    assert max(rig.error, rig.row_error) < 0.3 and len(rig.used) > 7
    assert rig.lens != "pinhole" or kind != "fisheye"
    rig.save(path := tmp_path / "rig.xml")
    (left, truth), (right, _) = (
        photograph(lenses[v], rotations[v], (0.06 * v, 0, 0), True) for v in (0, 1)
    )
    for calibration in (rig, path):
        result = match(left, right, calibration=calibration, preset="fast")
        assert np.median(result.depth()[result.valid]) == pytest.approx(1, rel=0.02)
        assert right_fraction(result, truth)[0] > 0.3


def test_opposite_orders_and_bad_pairs(monkeypatch):
    find, random = module.find_corners, np.random.default_rng(0)

    def in_any_order(*arguments):
        corners = find(*arguments)
        return corners[::-1].copy() if corners is not None and random.random() < 0.5 else corners

    monkeypatch.setattr(module, "find_corners", in_any_order)
    pairs, steps = boards("pinhole"), []
    late, blank = [pairs[0][0], np.roll(pairs[0][1], 3, axis=0)], [pairs[0][0], 0 * pairs[0][1]]
    rig = calibrate([late, blank, *pairs], **BOARD, progress=lambda _, done: steps.append(done))
    assert rig.baseline == pytest.approx(0.06, rel=0.01)
    assert "one moment" in rig.dropped["pair 0"] and "right view" in rig.dropped["pair 1"]
    assert steps == sorted(steps) and steps[-1] == 1


def test_boards_that_cover_too_little_get_a_warning():
    with pytest.warns(StereoWarning, match="little-covered"):
        rig = calibrate(boards("pinhole", 5, 0.2), **BOARD, lens="pinhole")
    assert rig.coverage < 0.3 and "cover only" in rig.warnings[0].message


@pytest.mark.parametrize("source", ["side by side", "imageL1", "two videos"])
def test_the_command_takes_what_batch_takes(tmp_path, source):
    (folder := tmp_path / "in").mkdir()
    for number, pair in enumerate(boards("pinhole")):
        if source == "side by side":
            Image.fromarray(np.hstack(pair)).save(folder / f"{number}.png")
        elif source == "imageL1":
            write_pair(folder, *pair, names=(f"imageL{number}.png", f"imageR{number}.png"))
    for view, side in enumerate(("left", "right") * (source == "two videos")):
        write_video(
            folder / f"{side}.avi", [np.dstack([pair[view]] * 3) for pair in boards("pinhole")]
        )
    flags = "--board", "7x5", "--square", 30, "--calib-unit", "mm", "--lens", "pinhole"
    printed = succeed("calibrate", folder, *flags, "-o", tmp_path / "rig.yml").out
    assert all(word in printed for word in ("reprojection error", "row error", "baseline: "))
    storage = cv2.FileStorage(str(tmp_path / "rig.yml"), cv2.FILE_STORAGE_READ)
    assert np.linalg.norm(storage.getNode("T").mat()) == pytest.approx(0.06, rel=0.01)
    assert cv2.imread(tmp_path / "rig-coverage.png").shape[0] > 400


def test_bad_input_gets_one_line(tmp_path):
    for number, pair in enumerate(boards("pinhole")[:4]):
        write_pair(tmp_path / str(number), *pair)
    command = "calibrate", tmp_path, "-q", "-o", tmp_path / "rig.yml", "--square"
    assert "count corners, not squares" in refuse(*command, 0.03, "--board", "8x6")
    assert "such as 9x6" in refuse(*command, 0.03, "--board", "7")
    assert "positive" in refuse(*command, 0, "--board", "7x5")
    assert ".yml" in refuse(*command, 0.03, "--board", "7x5", "-o", tmp_path / "rig.npz")
    with pytest.raises(InputError, match="list of pairs"):
        calibrate(["left.png", "right.png"], **BOARD)


def test_two_commands_lead_to_a_cloud_in_which_the_board_measures(data, tmp_path):
    folder, rig, out = data / "cases/chessboards", tmp_path / "rig.yml", tmp_path / "out"
    succeed("calibrate", folder, "--board", "9x6", "--square", 0.025, "-o", rig)
    succeed(
        "run", "--stereo", folder / "1.png", "--calib", rig, "--save", "cloud,confidence", "-o", out
    )
    result = load(out)
    x, y = np.rint(cv2.findChessboardCorners(result.left, (9, 6))[1].reshape(6, 9, 2)).astype(int).T
    points = np.where(result.valid[..., None], result.points(), np.nan)[y, x]
    assert 0.054 < result.camera.baseline < 0.058
    assert np.nanmedian(np.linalg.norm(points[4:] - points[:-4], axis=2)) == pytest.approx(
        0.1, rel=0.02
    )
