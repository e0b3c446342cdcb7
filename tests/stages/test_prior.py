"""A prior settles a blank surface that the images leave open, and yields where they do not."""

import cv2
import numpy as np
import pytest
from commands import record, refuse, succeed
from scenes import bad_fraction, render, with_box, write_pair

from lestereo_gpu import InputError, StereoWarning, match
from lestereo_gpu.io.disparity import kitti_bytes, pfm_bytes, read_disparity
from lestereo_gpu.io.scenes import find_scene, read_truth
from lestereo_gpu.stages import expansion_moves

pytestmark = pytest.mark.filterwarnings("ignore:little-matched")

*VIEWS, TRUTH = render(lambda x, y: 4 + 0.1 * y + 0.01 * x, 160, 200)
BLANK = np.s_[6:50, 30:]
for view in VIEWS:
    view[:56] = 180
TRUTH[:56] = 15 + 0.01 * np.arange(200)
SMALL = cv2.resize(TRUTH, (50, 40), interpolation=cv2.INTER_AREA)
SPARSE = np.where(np.random.default_rng(0).random(TRUTH.shape) < 0.02, 30 / TRUTH, 0)
PRIORS = {"disparity": SMALL / 4, "depth": SPARSE, "relative": 7 + (SMALL / 20) ** 1.2}


def fraction_right(disparity):
    return np.mean(abs(disparity - TRUTH)[BLANK] < 1)


@pytest.mark.parametrize("preset", ["balanced", "fast"])
@pytest.mark.parametrize("kind", PRIORS)
def test_each_kind(kind, preset):
    options = {"preset": preset, "max_disparity": 30}
    assert fraction_right(match(*VIEWS, **options).disparity) < 0.5
    assert (
        fraction_right(match(*VIEWS, prior=PRIORS[kind], prior_kind=kind, **options).disparity)
        > 0.9
    )


def test_the_images_have_the_last_word():
    with pytest.warns(StereoWarning, match="prior-unused"):
        result = match(*VIEWS, prior=PRIORS["relative"][::-1], prior_kind="relative")
    np.testing.assert_array_equal(result.planes, match(*VIEWS).planes)
    spoilt = TRUTH.copy()
    spoilt[90:120, 80:120] += 6
    assert abs(match(*VIEWS, prior=spoilt).disparity - TRUTH)[90:120, 80:120].max() < 0.5


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize("in_front", ["floor", "box"])
def test_an_exact_prior_of_a_blank_wall_is_kept_and_widens_the_range(in_front, noise):
    if in_front == "floor":
        *views, truth = render(lambda x, y: 20 + 0.15 * (y - 100), 200, 300)
        views[0][:100], views[1][:100], truth[:100] = 180, 180, 4
    else:
        *views, truth = with_box(200, 300, (120, 60, 220, 140), far=4, near=20)
        views[0][truth == 4], views[1][np.roll(truth, -20, axis=1) == 4] = 180, 180
    views = np.rint(np.random.default_rng(0).normal(views, noise)).clip(0, 255).astype(np.uint8)
    result = match(*views, prior=truth)
    assert result.disparity_range[0] <= 4
    assert np.mean(abs(result.disparity - 4)[truth == 4] < 0.6) > 0.9


def test_a_prior_that_is_wrong_on_a_faint_wall_does_no_harm():
    *views, truth = render(lambda x, y: 6 + 0.08 * y, 160, 200)
    views = np.float32(views)
    views[:, :70] = 128 + (views[:, :70] - 128) / 15
    views = np.rint(np.random.default_rng(0).normal(views, 1)).clip(0, 255).astype(np.uint8)
    wrong = truth + 5 * (np.arange(160) < 70)[:, None]
    alone, guided = (match(*views, prior=p, prior_kind="relative") for p in (None, wrong))
    assert bad_fraction(guided.disparity, truth, 1) < bad_fraction(alone.disparity, truth, 1) + 0.02


def test_a_prior_guides_every_match_of_the_ensemble(monkeypatch):
    optimize, widths = expansion_moves.optimize, set()

    def check_and_optimize(views, *more):
        width, prior = views[0].colours.shape[1], views[0].targets.maps.numpy()[:20, :, 2]
        assert abs(np.nanmedian(prior)) == pytest.approx(16 * width / 200, rel=0.1)
        widths.add(width)
        return optimize(views, *more)

    monkeypatch.setattr(expansion_moves, "optimize", check_and_optimize)
    match(*VIEWS, preset="accurate", prior=TRUTH, max_disparity=30)
    assert widths == {200, 400}


def test_a_bent_relative_prior_helps_plain_scenes(data):
    errors = []
    for name in ("Midd1", "Plastic"):
        folder = data / "middlebury-2005-2006" / name
        files, truth = find_scene(folder), read_truth(folder)
        prior = np.where(np.isfinite(truth.disparity), truth.disparity**0.75, np.nan)
        results = (match(*files[:2], prior=p, prior_kind="relative") for p in (None, prior))
        errors.append([result.score(folder)["bad1.0_nonocc"] for result in results])
    alone, guided = np.mean(errors, axis=0)
    assert guided < 0.8 * alone


def test_a_result_is_a_prior_also_for_a_random_start():
    first = match(*VIEWS, prior=TRUTH, max_disparity=30)
    again = match(*VIEWS, prior=first, preset="le-gf", iterations=1, max_disparity=30)
    assert fraction_right(again.disparity) > 0.9


def test_without_sure_matches_a_disparity_is_taken_as_it_is():
    result = match(0 * VIEWS[0], 0 * VIEWS[0] + 1, prior=np.full((40, 50), 3.0), max_disparity=30)
    assert np.median(result.disparity) == pytest.approx(12, abs=0.1)


def test_a_disparity_is_checked_where_all_sure_matches_lie_at_one_distance():
    *views, truth = render(lambda x, y: 6, 80, 120)
    assert not match(*views, prior=truth, max_disparity=30).warnings
    with pytest.warns(StereoWarning, match="prior-unused"):
        match(*views, prior=truth + 9, max_disparity=30)


def test_files(tmp_path):
    left, right = write_pair(tmp_path, *VIEWS)
    command = (
        "run",
        "--left",
        left,
        "--right",
        right,
        "--out",
        tmp_path / "out",
        "--max-disparity",
        30,
    )
    (tmp_path / "a.pfm").write_bytes(pfm_bytes(SMALL / 4))
    (tmp_path / "a.png").write_bytes(kitti_bytes(TRUTH))
    cv2.imwrite(str(tmp_path / "mm.png"), np.uint16(1000 * SPARSE))
    np.save(tmp_path / "a.npy", PRIORS["relative"][None])
    kinds = {"a.pfm": "disparity", "a.png": "disparity", "mm.png": "depth", "a.npy": "relative"}
    for name, kind in kinds.items():
        succeed(*command, "--prior", tmp_path / name, "--prior-kind", kind)
        assert fraction_right(read_disparity(tmp_path / "out/disparity.pfm")) > 0.9
        assert any("prior agrees" in note for note in record(tmp_path / "out")["notes"])
    assert "colour picture" in refuse(*command, "--prior", left)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prior": np.ones((3, 4, 5))}, "H x W"),
        ({"prior": np.full((4, 5), np.nan)}, "no known value"),
        ({"prior": SMALL, "prior_kind": "metres"}, "prior_kind"),
    ],
)
def test_bad_priors(options, cause):
    with pytest.raises(InputError, match=cause):
        match(*VIEWS, **options)
