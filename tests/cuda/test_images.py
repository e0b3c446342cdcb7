"""Images of every kind on their way to the GPU, and the guided filter's statistics there."""

import cv2
import numpy as np
import pytest
from scenes import images_of, render, slanted, texture

from lestereo_gpu import InputError
from lestereo_gpu.core.pair import Pair

PAIR = render(slanted, 61, 83)[:2]


def on_device(array):
    import cupy

    copy = cupy.empty(array.shape, array.dtype)
    copy.set(np.ascontiguousarray(array))
    return copy


def assert_same_images(found, expected, tolerance=0.01):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(*(one.mask and one.mask.numpy() for one in (ours, theirs)))
        colours = ours.colours.numpy(), theirs.colours.numpy()
        np.testing.assert_allclose(*colours, 0, tolerance, equal_nan=False)
        assert abs(ours.thumbnail.grey - theirs.thumbnail.grey).max() < tolerance


@pytest.mark.parametrize("place", [np.asarray, on_device], ids=["host", "device"])
@pytest.mark.parametrize(
    "kind", ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]
)
def test_every_number_type(cuda, place, kind):
    steps = [view // 64 * 85 for view in PAIR]  # any sample of these has the same black and white
    pair = [
        (view / 255 if kind[0] == "f" else view - 128.0 * (kind[0] == "i")).astype(kind)
        for view in steps
    ]
    assert_same_images(images_of(*map(place, pair), cuda), images_of(*pair))


def _holed(view, value):
    view = view.copy()
    view[20:30, 10:50] = value
    return view


def _framed(view):
    return np.pad(view[7:-5, 9:], [(7, 5), (9, 0), (0, 0)])


CASES = {
    "grey": ([view[..., 0] for view in PAIR], {}),
    "one grey": ([PAIR[0], PAIR[1][..., 0]], {}),
    "two depths": ([PAIR[0], PAIR[1].astype("u2") * 257], {}),
    "alpha": ([np.dstack([view, view[..., 0]]) for view in PAIR], {}),
    "reversed bands": (PAIR, {"bands": "3,2,1"}),
    "two bands": (PAIR, {"bands": "1,3"}),
    "nodata": ([_holed(view, 0) for view in PAIR], {"nodata": 0}),
    "float nodata": ([_holed(view / np.float32(255), -9.9) for view in PAIR], {"nodata": -9.9}),
    "NaN": ([_holed(view / 255, np.nan) for view in PAIR], {}),
    "mask": (PAIR, {"masks": Pair(None, _holed(PAIR[0], 0))}),
    "border": ([_framed(view[..., :1]) for view in PAIR], {}),
    "side by side": ([np.hstack(PAIR), None], {"layout": "rl"}),
}


@pytest.mark.parametrize("place", [np.asarray, on_device], ids=["host", "device"])
@pytest.mark.parametrize("case", CASES)
def test_what_is_matched_of_an_array(cuda, place, case):
    pair, options = CASES[case]
    placed = Pair(*(None if view is None else place(view) for view in pair))
    assert_same_images(images_of(*placed, cuda, **options), images_of(*pair, **options))


def test_an_image_with_no_data_is_refused(cuda):
    blank = on_device(np.full((20, 30), np.nan, np.float32))
    with pytest.raises(InputError, match="left image has no pixel"):
        images_of(blank, blank, cuda)


@pytest.mark.parametrize("radius", [0, 4, 30])
@pytest.mark.parametrize("grey", [False, True])
def test_the_guides_statistics_at_the_smallest_epsilon(cuda, radius, grey):
    from references.energy import box_mean

    image = texture(37, 45)[..., [0, 0, 0] if grey else [0, 1, 2]]
    guide, epsilon = image.astype(float) / 255, 1e-6
    mean = box_mean(guide, radius)
    spread = (
        box_mean(guide[..., None] * guide[..., None, :], radius)
        - mean[..., None] * mean[..., None, :]
    )
    size = cv2.boxFilter(
        np.ones((37, 45)), -1, (2 * radius + 1,) * 2, normalize=False, borderType=0
    )
    expected = (
        np.linalg.inv(spread + epsilon * np.eye(3))[:, :, *np.triu_indices(3)] / size[..., None]
    )
    rows = cuda.run("row_spreads", image.shape, np.float32(guide - 0.5).copy(), radius)
    (found,) = cuda.get(cuda.run("guide_statistics", image.shape, rows, radius, epsilon))
    assert (abs(found[..., 3:9] - expected).max(axis=2) < 0.02 * expected.max(axis=2)).all()
