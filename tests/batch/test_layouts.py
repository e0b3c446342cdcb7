"""The folders and lists that users' pairs come in."""

import os

import pytest

from lestereo_gpu.batch.sources import list_pairs

DRIVE, DAY = "2011_09_26_drive_0001_sync", "2011_09_26"
SEQUENCE = "2018-07-09-16-11-56"

# Files; then each pair's name, left and right image, and calibrations.
LAYOUTS = {
    "kitti raw": (
        [f"{DAY}/calib_cam_to_cam.txt", f"{DAY}/{DRIVE}/image_02/timestamps.txt"]
        + [f"{DAY}/{DRIVE}/image_0{n}/data/07.png" for n in range(4)],
        [
            f"{DAY}_{DRIVE}_07 {DAY}/{DRIVE}/image_02/data/07.png "
            f"{DAY}/{DRIVE}/image_03/data/07.png {DAY}/calib_cam_to_cam.txt"
        ],
    ),
    "euroc": (
        [
            f"mav0/cam{n}/{name}"
            for n in (0, 1)
            for name in ("sensor.yaml", "data.csv", "data/5.png")
        ],
        ["5 mav0/cam0/data/5.png mav0/cam1/data/5.png mav0/cam0/sensor.yaml mav0/cam1/sensor.yaml"],
    ),
    "tartanair": (
        [
            f"P00{n}/{kind}_{side}/0_{side}.png"
            for n in (1, 2)
            for kind in ("depth", "image")
            for side in ("left", "right")
        ],
        [
            f"P00{n}_0_left P00{n}/image_left/0_left.png P00{n}/image_right/0_right.png"
            for n in (1, 2)
        ],
    ),
    "drivingstereo": (
        [f"train-{side}-image/{SEQUENCE}/a.jpg" for side in ("left", "right")]
        + [f"train-calib/{size}-image-calib/{SEQUENCE}.txt" for size in ("full", "half")],
        [
            f"{SEQUENCE}_a train-left-image/{SEQUENCE}/a.jpg train-right-image/{SEQUENCE}/a.jpg "
            f"train-calib/half-image-calib/{SEQUENCE}.txt"
        ],
    ),
    "scene flow": (
        [f"{top}/A/0/{side}/6.png" for top in ("clean", "disparity") for side in ("left", "right")],
        ["clean_A_0_6 clean/A/0/left/6.png clean/A/0/right/6.png"],
    ),
    "flat": (
        ["left-0001.png", "right-0001.png", "shot_L.jpg", "shot_R.JPG"],
        ["left-0001 left-0001.png right-0001.png", "shot_L shot_L.jpg shot_R.JPG"],
    ),
    "nanoseconds": (
        ["left/1403636579763555584.png", "right/1403636579764555584.png"],
        ["1403636579763555584 left/1403636579763555584.png right/1403636579764555584.png"],
    ),
    "seconds": (
        ["left/1403636579.999.png", "right/1403636580.000.png"],
        ["1403636579.999 left/1403636579.999.png right/1403636580.000.png"],
    ),
}


def listed(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    listing = list_pairs(folder, folder / "out")

    def described(entry):
        files = entry.files()
        paths = files.left, files.right, *files.calibration
        return " ".join([entry.name, *(os.path.relpath(path, folder) for path in paths)])

    return list(map(described, listing.entries)), list(map(os.path.basename, listing.unpaired))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_paired(tmp_path, layout):
    names, pairs = LAYOUTS[layout]
    assert listed(tmp_path, names) == (pairs, [])


def test_a_dropped_frame_or_a_counter_gets_no_neighbours_partner(tmp_path):
    left = ["left/1403636579.100.png", "left/1403636579.150.png", "left/0000000100.png"]
    right = ["right/1403636579.101.png", "right/1403636579.200.png", "right/0000000101.png"]
    pairs, unpaired = listed(tmp_path, left + right)
    assert (pairs, len(unpaired)) == ([f"1403636579.100 {left[0]} {right[0]}"], 4)


def test_earlier_results_are_no_pairs(tmp_path):
    results = [f"old/{name}" for name in ("run.json", "rectified_left.png", "rectified_right.png")]
    pairs, _ = listed(tmp_path, [*results, "day/a_L.png", "day/a_R.png"])
    assert pairs == ["day_a_L day/a_L.png day/a_R.png"]


@pytest.mark.parametrize(
    ("text", "encoding", "left", "truth"),
    [
        ("# a comment, too\na.png  b.png\n", "utf-8", "a.png", ""),
        ('"a 1.png" b.png t.pfm\n', "utf-8", "a 1.png", "t.pfm"),
        ("left;right\ncafé€.png;b.png\n", "cp1252", "café€.png", ""),
    ],
)
def test_lists_with_spaces_or_from_windows(tmp_path, text, encoding, left, truth):
    (tmp_path / "list").write_bytes(text.encode(encoding))
    (entry,) = list_pairs(tmp_path / "list", tmp_path).entries
    found = [os.path.basename(path) for path in (entry.left, entry.right, entry.truth)]
    assert found == [left, "b.png", truth]
