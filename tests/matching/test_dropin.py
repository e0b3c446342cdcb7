"""StereoLE_create, held against OpenCV's own SGBM."""

import cv2
import numpy as np
import pytest
from calibrations import BASELINE, FOCAL, Q
from scenes import render, with_box

from lestereo_gpu import InputError, StereoLE_create, match

BOTH = cv2.StereoSGBM_create, StereoLE_create


@pytest.mark.parametrize("low", [0, 4, -16])
@pytest.mark.parametrize("grey", [False, True])
def test_the_conventions_are_opencvs(low, grey):
    pair = [one[..., 1].copy() if grey else one for one in render(lambda x, y: 9.5, 120, 160)[:2]]
    theirs, ours = (create(low, 32, 5, 200, 800).compute(*pair) for create in BOTH)
    assert (ours.shape, ours.dtype, ours.min()) == (theirs.shape, theirs.dtype, theirs.min())
    assert (ours[:, :8] == (low - 1) * 16).all()
    assert np.median(ours[:, 50:130]) == pytest.approx(np.median(theirs[:, 50:130]), abs=2)
    points = cv2.reprojectImageTo3D(np.float32(ours) / 16, Q)
    assert np.median(points[:, 50:130, 2]) == pytest.approx(FOCAL * BASELINE / 9.5, rel=0.01)


def test_every_getter_and_setter_of_opencvs():
    for arguments in ((), range(1, 12)):
        theirs, ours = (create(*arguments) for create in BOTH)
        for name in (name[3:] for name in dir(theirs) if name.startswith("set")):
            assert getattr(ours, f"get{name}")() == getattr(theirs, f"get{name}")()
            getattr(ours, f"set{name}")(48)
            assert getattr(ours, f"get{name}")() == 48


def test_a_new_range_counts_and_colours_are_bgr():
    left, right, _ = with_box(60, 120, (60, 15, 100, 45), 4, 24)
    matcher = StereoLE_create(
        numDisparities=16, mode=cv2.STEREO_SGBM_MODE_HH, preset="fast", seed=3
    )
    matcher.setNumDisparities(32)
    found = matcher.compute(left[..., ::-1], right[..., ::-1], out := np.empty((60, 120), np.int16))
    result = match(left, right, preset="fast", seed=3, max_disparity=31)
    np.testing.assert_array_equal(found[result.valid], np.rint(16 * result.disparity[result.valid]))
    assert found is out
    wide_gaps = cv2.erode(np.uint8(~result.valid), None) > 0
    assert wide_gaps.any() and (found[wide_gaps] == -16).all()


def test_bad_arguments():
    image = np.zeros((20, 30), np.uint8)
    with pytest.raises(InputError, match="no setting 'numDisparity'"):
        StereoLE_create(numDisparity=16)
    with pytest.raises(TypeError, match="once"):
        StereoLE_create(0, minDisparity=0)
    with pytest.raises(InputError, match="positive"):
        StereoLE_create(0, 0).compute(image, image)
    with pytest.raises(InputError, match="differ in size"):
        StereoLE_create().compute(image, image[1:])


@pytest.mark.parametrize("name", ["teddy", "cones"])
def test_it_has_far_fewer_errors(data, name):
    read = [
        cv2.imread(data / "middlebury-v2" / name / f"{n}.png")
        for n in ("imL", "imR", "groundtruth", "nonocc")
    ]
    truth, visible = read[2][..., 0] / 4, read[3][..., 0] == 255
    maps = (
        create(0, 64, 3, 216, 864, 1, 63, 10, 100, 2).compute(*read[:2]) / 16 for create in BOTH
    )
    theirs, ours = (abs(one - truth) > 1 for one in maps)
    for pixels in (visible, truth > 0):
        assert ours[pixels].mean() < 0.7 * theirs[pixels].mean()
