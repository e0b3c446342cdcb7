"""The files that other programs take."""

import dataclasses
from collections import Counter

import cv2
import numpy as np
import pytest
import tifffile
from commands import record, refuse, succeed
from plyfile import PlyData
from scenes import render, slanted, with_box, write_pair

from lestereo_gpu import Camera, StereoWarning, load, match
from lestereo_gpu.results import products

CAMERA, FLAGS = Camera(500, 0.1), ("--focal", 500, "--baseline", 0.1)
GEO = {
    33550: ("d", (0.5, 0.5, 0.0)),
    33922: ("d", (0.0, 0.0, 0.0, 440720.0, 3751320.0, 0.0)),
    34735: ("H", (1, 1, 0, 2, 1026, 34737, 9, 0, 3072, 0, 1, 32611)),
    34737: ("s", "UTM 11 N|"),
}


def depths(folder):
    return PlyData.read(folder / "cloud.ply")["vertex"]["z"]


@pytest.fixture(scope="module")
def street():
    """Its top lies almost at infinity."""
    return match(*render(lambda x, y: 0.3 + 0.12 * y, 120, 160)[:2], calibration=CAMERA)


def test_millimetres_are_zero_where_unknown_or_too_far(street, tmp_path):
    street.save(tmp_path, "depth-png,depth-preview")
    stored, depth = cv2.imread(tmp_path / "depth_mm.png", -1), street.depth()
    known = street.valid & (depth < 65.5)
    assert stored.dtype == np.uint16 and abs(stored[known] - 1000 * depth[known]).max() < 0.51
    assert not stored[~street.valid | (depth > 65.6)].any() and (depth > 65.6).any()
    assert "are 0 in it" in record(tmp_path)["notes"][-1]
    assert len(cv2.imread(tmp_path / "depth_preview.png")) > 120


def test_a_written_cloud_leaves_out_noise_and_specks_and_says_so(street, tmp_path):
    disparity = street.disparity.copy()
    disparity[80, 80] += 20
    result = dataclasses.replace(street, disparity=disparity)
    result.save(tmp_path, "cloud")
    kept, everything = depths(tmp_path), result.cloud()["z"]
    assert 3 < kept.min() < kept.max() <= 20 and everything.min() < 2 and everything.max() > 60
    note = record(tmp_path)["notes"][-1]
    assert f"{len(everything) - len(kept):,} points" in note and "--keep-all-points" in note
    np.testing.assert_array_equal(result.cloud(keep_all_points=False)["z"], kept)
    result.save_cloud(tmp_path / "cloud.ply")
    assert len(depths(tmp_path)) == len(everything)
    result.save(tmp_path, "cloud", keep_all_points=True)
    assert len(depths(tmp_path)) == len(everything)


def test_an_empty_cloud_is_said_aloud(street, tmp_path):
    with pytest.warns(StereoWarning, match="empty-cloud.*--max-depth"):
        street.save(tmp_path, "cloud", max_depth=0.5)
    assert record(tmp_path)["warnings"][0]["code"] == "empty-cloud"


def test_depth_limits_crop_the_cloud_and_narrow_only_a_search_that_they_hold(tmp_path):
    *pair, truth = with_box(90, 140, (70, 25, 110, 65), far=5, near=17)
    command = "run", *write_pair(tmp_path, *pair), "-o", tmp_path, "--max-disparity", 60, *FLAGS
    succeed(*command, "--min-depth", 6, "--save", "cloud,confidence")
    result = load(tmp_path)
    assert depths(tmp_path).min() >= 6 and result.disparity_range == (0, 60)
    assert np.mean(abs(result.disparity - truth)[result.valid] > 1) < 0.02
    succeed(*command, "--min-depth", 2)
    assert load(tmp_path).disparity_range == (0, 25)
    assert "see --min-depth and --max-depth" in refuse(*command, "--min-depth", 6, "--max-depth", 1)
    assert "need --calib" in refuse(*command[:-4], "--min-depth", 6)


@pytest.mark.parametrize("kind", [np.uint8, np.float32])
def test_tiffs_keep_their_place_and_mark_nodata(pair, tmp_path, kind):
    tags = [(code, form, len(value), value, True) for code, (form, value) in GEO.items()]
    left, right = (image[..., 0].clip(1).astype(kind) for image in pair[:2])
    left[20:30, 40:50] = 0
    tifffile.imwrite(tmp_path / "l.tif", left, extratags=[*tags, (42113, "s", 0, "0", True)])
    tifffile.imwrite(tmp_path / "r.tif", right)
    succeed("run", tmp_path / "l.tif", tmp_path / "r.tif", "-o", tmp_path, *FLAGS, "--save", "all")
    result = load(tmp_path)
    result.save(tmp_path / "again", "tiff")
    maps = {
        "disparity": result.disparity,
        "again/depth": result.depth(),
        "confidence": result.confidence,
    }
    for name, values in maps.items():
        with tifffile.TiffFile(tmp_path / f"{name}.tif") as tiff:
            found, page = tiff.asarray(), tiff.pages[0]
            assert {code: page.tags[code].value for code in GEO} == {
                k: v[1] for k, v in GEO.items()
            }
            assert page.tags[42113].value == "nan" and found.dtype == np.float32
        np.testing.assert_array_equal(found[result.valid], values[result.valid])
        assert np.isnan(found[20:30, 40:50]).all()
    assert np.isnan(cv2.imread(tmp_path / "depth.pfm", -1)[20:30, 40:50]).all()


def test_all_is_what_the_run_can_give(tmp_path):
    files = write_pair(tmp_path, *render(lambda x, y: -4, 40, 60)[:2])
    ended = succeed("run", *files, "-o", tmp_path, "--save", "all", "-q", "--min-disparity", -8)
    assert (ended.out, ended.err) == ("", "")
    written = record(tmp_path)["files"].keys()
    assert written >= {"planes.npy", "disparity.tif", "report.html"}
    assert not written & {"cloud.ply", "depth.tif", "disparity_kitti.png"}


def test_a_name_of_another_format_gets_a_warning(street, tmp_path):
    wrong = {street.save_cloud: "a.pcd", street.save_kitti: "a.jpg", street.save_report: "a.pdf"}
    for save, name in wrong.items():
        with pytest.warns(StereoWarning, match="name-misleading"):
            save(tmp_path / name)
        assert (tmp_path / name).stat().st_size > 100
    street.save(tmp_path)
    command = "eval", tmp_path, "--truth", tmp_path / "disparity.pfm", "--error-map"
    succeed(*command, tmp_path / "errors.JPG")
    assert (tmp_path / "errors.JPG").read_bytes().startswith(b"\xff\xd8")
    assert "end it in .png" in succeed(*command, tmp_path / "errors.pfm").err


def test_colours_follow_the_valid_pixels(street, tmp_path):
    wild = np.where(street.valid, street.disparity, np.float32(900))
    for name, disparity in (("tame", street.disparity), ("wild", wild)):
        dataclasses.replace(street, disparity=disparity).save(tmp_path / name)
    tame, wild = (cv2.imread(tmp_path / name / "preview.png") for name in ("tame", "wild"))
    assert not street.valid.all() and (tame == wild)[street.valid].all()


def test_saving_everything_derives_each_array_once(tmp_path, monkeypatch):
    result, calls = match(*render(slanted, 60, 90)[:2], calibration=CAMERA), Counter()

    def count(owner, name):
        function = getattr(owner, name)

        def counted(*arguments):
            calls[name] += any(np.ndim(one) > 1 for one in arguments)
            return function(*arguments)

        monkeypatch.setattr(owner, name, counted)

    count(Camera, "depth"), count(Camera, "normals"), count(products, "filter_speckles")
    result.save(tmp_path, "all")
    assert calls == {"depth": 1, "normals": 1, "filter_speckles": 1}
