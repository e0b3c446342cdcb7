"""Calibration files in each format."""

import gzip

import calibrations as rig
import numpy as np
import pytest
from calibrations import camera_for
from scenes import render, slanted, write_pair

from lestereo_gpu import InputError, match, read_calibration

SAVED_AS = {
    "clean": str.encode,
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "spaces and blank lines": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("name", rig.FORMATS)
def test_every_format_gives_the_same_camera(tmp_path, name, saved_as):
    assert_is_the_rig(rig.write(tmp_path, rig.FORMATS[name], SAVED_AS[saved_as]))


@pytest.mark.parametrize("name", rig.BINARY_FORMATS)
def test_every_binary_format_does(tmp_path, name):
    assert_is_the_rig(rig.write(tmp_path, rig.BINARY_FORMATS[name]))


def assert_is_the_rig(paths):
    camera, _, notes, *_ = rig.rectified(paths)
    found = camera.focal, camera.baseline, camera.cx, camera.cy, camera.doffs
    assert found == pytest.approx((rig.FOCAL, rig.BASELINE, rig.CX, rig.CY, 0), rel=1e-4, abs=1e-9)
    assert all(isinstance(note, str) for note in notes)  # no warning


def test_a_zed_has_a_section_for_each_size(tmp_path):
    text = "[STEREO]\nBaseline=63\nCV_HD=0\n"
    for mode, focal, cx, cy in (("HD", 700, 640, 360), ("VGA", 350, 336, 188)):
        for side in ("LEFT", "RIGHT"):
            text += f"[{side}_CAM_{mode}]\nfx={focal}\nfy={focal}\ncx={cx}\ncy={cy}\nk1=0\n"
    paths = rig.write(tmp_path, [text])
    camera = camera_for(paths, (672, 376))
    assert (camera.focal, camera.baseline) == pytest.approx((350, 0.063))
    with pytest.raises(InputError, match="1280x720, 672x376, not 640x360"):
        camera_for(paths, (640, 360))


@pytest.mark.parametrize(
    ("keys", "fisheye"), [("k1 k2 p1 p2 k3 k4 k5 k6", False), ("k1 k2 k3 k4", True)]
)
def test_a_zeds_distortion_sections_win(tmp_path, keys, fisheye):
    text, values = "[STEREO]\nBaseline=120\n", [n / 100 for n, _ in enumerate(keys.split(), 1)]
    for side in ("LEFT", "RIGHT"):
        text += f"[{side}_CAM_4k]\nfx=2000\nfy=2000\ncx=1920\ncy=1080\nk1=0\n[{side}_DISTO]\n"
        text += "".join(f"{k}={v}\n" for k, v in sorted(zip(keys.split(), values, strict=True)))
    raw = read_calibration(rig.write(tmp_path, [text])).raw
    assert (raw.size, raw.fisheye, raw.distortions.right.tolist()) == (
        (3840, 2160),
        fisheye,
        values,
    )


def test_ros_region_of_interest_and_millimetres(tmp_path):
    window = "  x_offset: 30\n  y_offset: 20\n  width: 80\n  height: 60"
    paths = rig.write(
        tmp_path, [rig.message(p).replace("  height: 0", window) for p in (rig.P1, rig.P2)]
    )
    camera = camera_for(paths, (80, 60))
    assert (camera.focal, camera.cx, camera.cy) == (rig.FOCAL, rig.CX - 30, rig.CY - 20)
    assert camera_for(paths).cx == rig.CX
    paths = rig.write(tmp_path, [rig.message(p * [1, 1, 1, 1000]) for p in (rig.P1, rig.P2)])
    assert read_calibration(paths).notes[0].code == "scale-uncertain"


def test_a_folder_of_arrays_and_what_was_taken_for_what(tmp_path):
    arrays = {"rot_mat": np.eye(3), "trans_vec": np.array(rig.SHIFT), "f_mat": np.ones((3, 3))}
    for side in ("left", "right"):
        arrays |= {f"cam_mats_{side}": rig.K, f"dist_coefs_{side}": np.zeros((1, 5))}
    for name, array in arrays.items():
        np.save(tmp_path / name, array)
    assert_is_the_rig(tmp_path)
    assert "cam_mats_right for the right camera matrix" in read_calibration(tmp_path).notes[-1]


def test_a_focal_length_and_bf_are_enough(tmp_path):
    camera = camera_for(rig.write(tmp_path, ["Camera.fx: 400\nCamera.bf: 48\n"]))
    assert (camera.focal, camera.baseline, camera.cx) == pytest.approx((400, 0.12, 79.5))


@pytest.mark.parametrize(
    ("folder", "baseline"), [("image_2", 0.12), ("image_0", 0.2), ("image_00/data", 0.2)]
)
def test_kittis_grey_pair_has_its_own_cameras(tmp_path, folder, baseline):
    grey = rig.P2 * [1, 1, 1, 0.2 / 0.12]
    paths = rig.write(tmp_path, [rig.kitti(P0=rig.P1, P1=grey, P2=rig.P1, P3=rig.P2)])
    images = write_pair(tmp_path / folder, *render(slanted, 120, 160)[:2])
    result = match(*images, calibration=paths, preset="fast")
    assert result.camera.baseline == pytest.approx(baseline)


def test_aliases_are_not_expanded(tmp_path):
    """They stand for 64^9 numbers, so expanding them would never end."""
    lines = [f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 64)}]" for i in range(9)]
    assert_is_the_rig(
        rig.write(tmp_path, ["\n".join(["a0: &a0 1", *lines, f"Q: {rig.Q.tolist()}"])])
    )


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
        (
            [rig.as_json(front=rig.K, back=rig.K * [[2], [2], [1]], R=np.eye(3), T=rig.SHIFT)],
            "front, back do not say",
        ),
        (
            [rig.as_json(**rig.LENSES, R=np.eye(3), trans=rig.SHIFT, tvec=[1, 0, 0])],
            "any of trans, tvec",
        ),
        (rig.FORMATS["vins"][1:], "give all three"),
        (["hello"], "not a stereo calibration"),
        ([rig.MIDDLEBURY.replace("baseline", "base")], "no entry baseline"),
        ([rig.MIDDLEBURY.replace("120.0", "120,5")], "decimal comma"),
        ([rig.MIDDLEBURY.replace("120.0", "nan")], "'nan'"),
        ([rig.MIDDLEBURY.replace("120.0", "0")], "same place"),
        ([rig.MIDDLEBURY + "baseline=7\n"], "twice"),
        ([rig.ros(rig.P1)], "give both"),
        ([rig.opencv(".yml", rig.LENSES)], "second file"),
        ([rig.opencv(".yml", {"P1": rig.P2, "P2": rig.P1})], "to the left of"),
        (
            [rig.opencv(".yml", {"P1": rig.P1, "P2": rig.P1 - np.eye(3, 4, 2) * [0, 0, 0, 9]})],
            "above",
        ),
        (["1 2 3\n4 5 6"], "6 numbers, expected 16 or 10"),
        (rig.FORMATS["euroc, right first"][:1], "one camera"),
        ([rig.FORMATS["kalibr"][0].replace("radtan", "fov")], "model fov is unknown"),
        ([rig.mat({"stereoParams": rig.K}, kind=17)], "only MATLAB.*export"),
        ([b"MATLAB 7.3 MAT-file"], "only MATLAB.*export"),
        ([rig.saved(np.savez, Q=np.array([print]))], "pickled"),
        ([gzip.compress(bytes(5 << 20))], "over the limit"),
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
        (["kalibr/kalibr_imucam_chain.yaml"], (752, 480), 436.244, 0.11008),
        (["../cases/kalibr/camchain-imucam-euroc.yaml"], (752, 480), 436.244, 0.11008),
        (["../cases/orb-slam/EuRoC.yaml"], (752, 480), 435.2047, 0.11008),
        (["../cases/oak/depthai_calib.json"], (1280, 720), 455.286, 0.07379),
        (["../cases/matlab/arrays.mat"], (640, 480), 903.77, 0.12411),
        (["../cases/driving/calib.txt"], (1226, 370), 707.0912, 0.53715),
        (["zed-conf/zed-cam-sn-1010.conf"], (1280, 720), 674.71, 0.12),
        (["ros2-camera-info/ost.txt"], (752, 480), 439.557, 0.11184),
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


@pytest.mark.parametrize(
    ("name", "size", "unit", "baseline"),
    [
        ("numbered.json", (1280, 720), None, 0.08026),
        ("nested.json", (1280, 640), None, 0.06983),
        ("eight.yaml", (1280, 640), None, 0.06983),
        ("long_names.json", (1280, 800), None, 0.07501),
        ("arrays", (320, 240), "cm", 0.05396),
        ("vins/config.yaml", (752, 480), None, 0.1101),
    ],
)
def test_real_users_names(data, name, size, unit, baseline):
    camera = camera_for(data / "cases/calibration-names" / name, size, unit)
    assert camera.baseline == pytest.approx(baseline, rel=1e-3)


def test_a_damaged_matrix_under_an_unusual_name_is_named(tmp_path):
    (text,) = rig.FORMATS["numbered names"]
    with pytest.raises(InputError, match="holds 'NaN', not a usable number"):
        camera_for(rig.write(tmp_path, [text.replace("400.0", "NaN", 1)]))
