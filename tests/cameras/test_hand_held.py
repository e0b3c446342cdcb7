"""Two photos with no calibration."""

import cv2
import numpy as np
import pytest
from commands import record, refuse, succeed
from photos import degrees, lens, photograph
from PIL import Image
from scenes import render, slanted, texture, write_pair

from lestereo_gpu import match
from lestereo_gpu.io.arrays import npy_bytes
from lestereo_gpu.io.images import read_raster
from lestereo_gpu.stages import rows

pytestmark = pytest.mark.filterwarnings("ignore::lestereo_gpu.StereoWarning")

PLAIN = lens(360, (400, 300), (0, 0, 0, 0), (0, 0))


def shoot(first=(0, 0, 0), second=(2, -3, 4), place=(0.12, 0, 0), right_lens=PLAIN):
    left, truth = photograph(PLAIN, degrees(*first))
    return (left, photograph(right_lens, degrees(*second), place)[0]), truth


def assert_is_the_true_disparity(result, truth, folder):
    result.save(folder, "depth-map")
    picture = cv2.imread(folder / "depth_map.png", cv2.IMREAD_UNCHANGED).astype(float)
    valid, disparity = result.unrectify(result.valid), 360 * 0.12 / truth
    line = np.polyfit(picture[valid], disparity[valid], 1)
    assert (result.warnings, result.disparity.shape, line[0] > 0) == ((), truth.shape, True)
    assert result.valid.mean() > 0.55
    assert np.median(abs(np.polyval(line, picture) - disparity)[valid]) < 0.5


@pytest.mark.parametrize("seed", range(4))
def test_two_turned_views_give_the_true_disparity(tmp_path, seed):
    pair, truth = shoot(*np.random.default_rng(seed).uniform(-1, 1, (2, 3)) * [[2], [5]])
    result = match(*pair, preset="fast")
    assert "rectified from its matches" in " ".join(result.notes)
    assert_is_the_true_disparity(result, truth, tmp_path)


def test_views_of_other_sizes_and_a_large_roll(tmp_path):
    pair, truth = shoot(second=(1, 1, 25), right_lens=lens(500, (640, 560), (0, 0, 0, 0), (0, 0)))
    assert_is_the_true_disparity(match(*pair, preset="fast"), truth, tmp_path)


def with_exif(path, image, tags):
    exif = Image.Exif()
    exif.get_ifd(0x8769).update(tags)
    Image.fromarray(image).save(path, exif=exif, quality=98)
    return path


def test_a_baseline_gives_approximate_depth_with_the_exif_focal_length(tmp_path):
    pair, truth = shoot()
    paths = [with_exif(tmp_path / f"{n}.jpg", view, {0xA405: 31}) for n, view in enumerate(pair)]
    ended = succeed("run", *paths, "--baseline", 0.12, "--save", "all", "-o", tmp_path / "out")
    assert "from EXIF" in ended.err and "scale-uncertain: depth is approximate" in ended.err
    depth = cv2.imread(tmp_path / "out/depth.pfm", cv2.IMREAD_UNCHANGED)
    assert np.nanmedian(depth) == pytest.approx(np.median(truth), rel=0.15)
    assert record(tmp_path / "out")["camera"]["focal"] == pytest.approx(360, rel=0.15)


def test_the_focal_length_from_the_sensors_resolution(tmp_path):
    tags = {0x920A: 6.0, 0xA20E: 1500.0, 0xA210: 3, 0xA002: 1000}
    assert read_raster(with_exif(tmp_path / "a.jpg", shoot()[0][0], tags)).focal == pytest.approx(
        360
    )
    assert read_raster(with_exif(tmp_path / "b.jpg", shoot()[0][0], {0xA405: 0})).focal is None


@pytest.mark.parametrize(
    ("reason", "place"),
    [("only turned", (0, 0, 0)), ("forward", (0.02, 0, 0.3)), ("unrelated", None)],
)
def test_photos_that_cannot_be_rectified_are_told_why(reason, place):
    left, right = shoot(place=place or (0, 0, 0))[0]
    result = match(left, right if place else texture(300, 400, 7), preset="fast")
    assert not result.rectified
    assert result.warnings[0].code == "not-rectified" and reason in result.warnings[0].message


@pytest.mark.parametrize(
    "flags", ["--no-rectify", "--preset le-gf --iterations 0", "--truth", "--cost-volume"]
)
def test_where_it_is_off_the_warning_stays(tmp_path, flags):
    paths, flags = write_pair(tmp_path, *shoot()[0]), flags.split()
    if shape := {"--truth": (300, 400), "--cost-volume": (9, 300, 400)}.get(flags[0]):
        (tmp_path / "a.npy").write_bytes(npy_bytes(np.full(shape, 0.1, np.float32)))
        flags.append(tmp_path / "a.npy")
    succeed("run", *paths, "--preset", "fast", *flags, "-o", tmp_path / "out")
    found = record(tmp_path / "out")
    assert (found["rectification"], found["warnings"][0]["code"]) == (None, "not-rectified")


def test_a_rectified_pair_needs_no_features(monkeypatch, tmp_path):
    monkeypatch.delattr(cv2, "SIFT_create")
    monkeypatch.delattr(rows, "match_corners")
    pair = render(slanted, 200, 300)[:2]
    assert not match(*pair, preset="fast").rectified
    assert "--focal" in refuse(
        "run", *write_pair(tmp_path, *pair), "--baseline", 0.1, "-o", tmp_path / "out"
    )
