"""Each stage on the device against its twin."""

import cv2
import numpy as np
import pytest
from scenes import photos_of, render, slanted, texture

from lestereo_gpu import InputError, Settings
from lestereo_gpu.backends.cpu.stages import CpuStages
from lestereo_gpu.cameras.rectification import Rectifier
from lestereo_gpu.matching.inputs import Images
from lestereo_gpu.model.maps import RawMaps, Rough
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.optimize.backend import Search

PAIR = render(slanted, 61, 83)[:2]


@pytest.fixture
def stages(card):
    from lestereo_gpu.backends.cuda.stages.interface import DeviceStages

    return DeviceStages(card)


def on_device(array):
    import cupy

    copy = cupy.empty(array.shape, array.dtype)
    copy.set(np.ascontiguousarray(array))
    return copy


def assert_same_photos(stages, found, expected, tolerance=0.01):
    for ours, theirs in zip(found, expected, strict=True):
        colours, present = stages.on_host((ours.colours, ours.present))
        np.testing.assert_array_equal(present, theirs.present)
        np.testing.assert_allclose(colours, theirs.colours, 0, tolerance, equal_nan=False)
        assert abs(ours.sketch.grey - theirs.sketch.grey).max() < tolerance + 0.5


@pytest.mark.parametrize("shape", [(56, 80), (41, 97), (67, 129)])
def test_every_stage(card, thread_order, shape):
    from lestereo_gpu.backends.cuda.stage_checks import differences

    for name, share in differences(card, *shape, seed=shape[0]):
        assert share <= (0.02 if name == "rough_match" else 0.003), name


@pytest.mark.parametrize("layers", [1, 2, 3, 4, 31, 32, 33, 70])
@pytest.mark.parametrize("light", [True, False])
def test_the_rough_match_is_the_cpus_exactly(stages, thread_order, layers, light):
    greys = [view[:23, :75, 1] for view in PAIR]
    search = Search(
        23 * 75, Range(7 - layers // 2, 6 + layers - layers // 2), light, (24, 180, 20, 4), None
    )
    photos = stages.photos(Images(Pair(*greys)).read()[0])
    theirs = photos_of(*greys)
    for ours, photo in zip(photos, theirs, strict=True):  # the two round grey levels differently
        vars(photo)["grey"] = stages.on_host(ours.grey)
    for found, expected in zip(
        stages.on_host(stages.rough_match(photos, search)),
        CpuStages().rough_match(theirs, search),
        strict=True,
    ):
        np.testing.assert_allclose(found.disparity, expected.disparity, 0, 1e-5)
        if layers > 3:  # with fewer there may be no rival
            np.testing.assert_allclose(found.margin, expected.margin, 0, 1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), (37, 101)])
def test_patches(stages, thread_order, shape):
    random = np.random.default_rng(shape[1])
    for spread, smallest in ((0.5, 30), (1, 5), (1.5, 0), (0.8, 12)):
        rough = Rough(*np.float32([random.normal(0, spread, shape), random.random(shape)]))
        found = stages.on_host(stages.sure_patches(rough, 0.2, 1, smallest))
        np.testing.assert_array_equal(found, rough.sure(0.2, 1, smallest))


@pytest.mark.parametrize("place", [np.asarray, on_device], ids=["host", "device"])
@pytest.mark.parametrize(
    "kind", ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]
)
def test_every_number_type(stages, place, kind):
    steps = [view // 64 * 85 for view in PAIR]  # any sample of these has the same black and white
    pair = [
        (view / 255 if kind[0] == "f" else view - 128.0 * (kind[0] == "i")).astype(kind)
        for view in steps
    ]
    found = stages.photos(Images(Pair(*map(place, pair))).read()[0])
    assert_same_photos(stages, found, photos_of(*pair))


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
def test_what_is_matched_of_an_array(stages, place, case):
    pair, options = CASES[case]
    placed = Pair(*(None if view is None else place(view) for view in pair))
    found = stages.photos(Images(placed, **options).read()[0])
    assert_same_photos(stages, found, photos_of(*pair, **options))


def test_an_image_with_no_data_is_refused(stages):
    blank = on_device(np.full((20, 30), np.nan, np.float32))
    with pytest.raises(InputError, match="left image has no pixel"):
        stages.photos(Images(Pair(blank, blank)).read()[0])


def test_a_fisheye_is_rectified_as_on_the_cpu(stages):
    image = cv2.GaussianBlur(texture(150, 200), (0, 0), 2).astype(np.uint8)
    lens = np.array([[90.0, 0, 100], [0, 90, 75], [0, 0, 1]])
    rectifier = Rectifier(
        lens, np.array([0.1, -0.03, 0, 0]), np.eye(3), lens * [0.7, 0.7, 1], (190, 141), True
    )
    ours = stages.rectify(stages.photos(Images(Pair(image, image)).read()[0]).left, rectifier)
    theirs = CpuStages.rectify(photos_of(image, image).left, rectifier)
    colours, present = stages.on_host((ours.colours, ours.present))
    assert np.mean(present != theirs.present_at(present.shape)) < 0.002
    assert abs(colours - theirs.colours).mean() < 0.1


@pytest.mark.parametrize("radius", [0, 1, 9])
def test_the_median_in_bands(card, stages, monkeypatch, radius):
    from lestereo_gpu.backends.cuda.kept import lent
    from lestereo_gpu.backends.cuda.stages import postprocess

    monkeypatch.setattr(postprocess, "_MOST_NEIGHBOURS", 5000)
    planes = np.random.default_rng(0).normal([0, 0, 5], [0.01, 0.01, 1], (61, 83, 3)).astype("f4")
    raw = RawMaps(planes, np.full((61, 83), -5, "f4"), photos_of(*PAIR), Range(0, 9), 1)
    settings = Settings(median_radius=radius)
    with card.active():
        found = stages.on_host(stages.postprocess(lent(card, raw), settings))
    assert (
        np.mean(abs(found.disparity - CpuStages.postprocess(raw, settings).disparity) < 1e-3)
        > 0.998
    )


@pytest.mark.parametrize("radius", [0, 4, 30])
@pytest.mark.parametrize("grey", [False, True])
def test_the_guides_statistics_at_the_smallest_epsilon(card, radius, grey):
    from lestereo_gpu.model.energy import box_mean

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
    with card.active():
        rows = card.draw("row_spreads", image.shape, image, radius)
        found = np.dstack(
            card.download(*card.draw("guide_statistics", image.shape, rows, radius, epsilon))
        )
    assert (abs(found[..., 2:] - expected).max(axis=2) < 0.02 * expected.max(axis=2)).all()
