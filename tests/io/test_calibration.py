"""Calibration files in each format."""

import calibrations as rig
import numpy as np
import pytest
from calibrations import camera_for

from lestereo_gpu import InputError, read_calibration

SAVED_AS = {
    "clean": str.encode,
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "spaces and blank lines": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("name", rig.FORMATS)
def test_every_format_gives_the_same_camera(tmp_path, name, saved_as):
    camera = camera_for(rig.write(tmp_path, rig.FORMATS[name], SAVED_AS[saved_as]))
    found = camera.focal, camera.baseline, camera.cx, camera.cy, camera.doffs
    assert found == pytest.approx((rig.FOCAL, rig.BASELINE, rig.CX, rig.CY, 0), rel=1e-4, abs=1e-9)


def test_key_order_extra_lines_and_spaces(tmp_path):
    lines = rig.MIDDLEBURY.replace("=", " = ").splitlines()[::-1]
    odd = "\n".join(["# made on a Monday", "note=caf\xe9 1,5", *lines])
    clean = camera_for(rig.write(tmp_path, [rig.MIDDLEBURY]))
    assert camera_for(rig.write(tmp_path, [odd], lambda text: text.encode("latin-1"))) == clean


def test_an_assumed_unit_is_stated_and_can_be_set(tmp_path):
    paths = rig.write(tmp_path, rig.FORMATS["opencv yaml"])
    assert "120 was taken to be in mm" in read_calibration(paths).notes[0]
    assert not read_calibration(paths, "cm").notes
    assert camera_for(paths, unit="cm").baseline == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["hello"], "not a stereo calibration"),
        ([rig.MIDDLEBURY.replace("baseline", "base")], "no entry baseline"),
        ([rig.MIDDLEBURY.replace("120.0", "120,5")], "decimal comma"),
        ([rig.MIDDLEBURY.replace("120.0", "nan")], "'nan'"),
        ([rig.MIDDLEBURY.replace("120.0", "0")], "same place"),
        ([rig.MIDDLEBURY + "baseline=7\n"], "twice"),
        ([rig.ros(rig.P1)], "give both"),
        ([rig.opencv(".yml", rig.LENSES)], "second file"),
        ([rig.opencv(".yml", rig.LENSES | rig.POSE | {"T": -rig.POSE["T"]})], "to the left of"),
        ([rig.opencv(".yml", rig.LENSES | rig.POSE | {"T": np.roll(rig.POSE["T"], 1)})], "above"),
        (["1 2 3\n4 5 6"], "6 numbers, expected 16"),
    ],
)
def test_a_bad_calibration_names_its_cause(tmp_path, texts, cause):
    with pytest.raises(InputError, match=cause):
        camera_for(rig.write(tmp_path, texts))


@pytest.mark.parametrize(
    ("names", "size", "focal", "baseline"),
    [
        (["kitti-calib/calib_cam_to_cam_user_extended.txt"], (1242, 375), 721.5377, 0.53273),
        (["kitti-calib/calib_cam_to_cam_user_extended.txt"], (1392, 512), 721.5377, 0.53273),
        (["middlebury-calib-spaced/calib.txt"], (718, 496), 1038.018, 0.176252),
        (["rectified-jpeg-with-Q/Q.dat"], (1024, 768), 1202.626, 0.38297),
        (
            ["ros2-camera-info/left.yaml", "ros2-camera-info/right.yaml"],
            (752, 480),
            439.557,
            0.11184,
        ),
    ],
)
def test_real_calibrations(data, names, size, focal, baseline):
    camera = camera_for([data / "files" / name for name in names], size)
    assert (camera.focal, camera.baseline) == pytest.approx((focal, baseline), rel=1e-4)
