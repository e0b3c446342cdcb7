"""Whole matches through the Python interface."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from scenes import bad_fraction, curved, images_of, render, slanted, texture, write_pair

from lestereo_gpu import InputError, Matcher, RunError, Settings, match
from lestereo_gpu.core.planes import disparities


@pytest.mark.parametrize("surface", [slanted, curved])
@pytest.mark.parametrize("preset", ["balanced", "fast", "accurate", "le-gf", "le-bf"])
def test_a_surface_is_recovered(preset, surface):
    left, right, truth = render(surface, 64, 96)
    changes = {"iterations": 4, "radius": 5} if preset.startswith("le") else {}
    result = match(left, right, preset=preset, max_disparity=20, **changes)
    assert bad_fraction(result.disparity, truth) < 0.02
    assert np.median(abs(result.disparity - truth)) < (0.15 if preset == "fast" else 0.08)
    assert (result.disparity.dtype, result.planes.dtype, result.valid.dtype) == ("f4", "f4", bool)
    np.testing.assert_allclose(disparities(result.planes), result.disparity, atol=1e-4)


@pytest.mark.parametrize("preset", ["balanced", "le-gf", "le-bf"])
def test_a_seed_gives_the_same_bytes_with_any_workers(pair, preset):
    def run(**changes):
        result = match(
            *pair[:2], preset=preset, max_disparity=16, iterations=1, radius=3, **changes
        )
        return result.planes.tobytes() + result.confidence.tobytes()

    outputs = {run(workers=n, pool=pool) for n in (1, 2, 5) for pool in ("threads", "processes")}
    assert len(outputs) == 1
    assert run(seed=1) not in outputs


def test_both_solvers_reach_the_same_energy(pair):
    ours, theirs = (match(*pair[:2], max_disparity=16, solver=s) for s in ("grid", "pymaxflow"))
    assert ours.energy == pytest.approx(theirs.energy, rel=2e-3)


@pytest.mark.parametrize("pool", ["threads", "processes"])
def test_an_earlier_pair_leaves_no_trace(pair, pool):
    settings = Settings(max_disparity=16, pool=pool)
    with Matcher(settings) as matcher:
        first = matcher.match(*render(curved, 101, 150)[:2])
        kept = first.planes.copy()
        second = matcher.match(*pair[:2])
    assert second.planes.tobytes() == match(*pair[:2], settings).planes.tobytes()
    np.testing.assert_array_equal(first.planes, kept)


@pytest.mark.parametrize(
    ("low", "high", "true"),
    [
        (-32, 32, 0),
        (-32, 32, -20.5),
        (-40, -8, -20),
        (512, 640, 600),
        (7, 7, 7),
        (0, 0, 0),
        (0, 12, 12),
    ],
)
@pytest.mark.parametrize("preset", ["balanced", "le-gf"])
@pytest.mark.filterwarnings("ignore::lestereo_gpu.StereoWarning")
def test_ranges(preset, low, high, true):
    left, right, truth = render(lambda x, y: true, 40, max(low, 0) + 200)
    changes = {"iterations": 3, "radius": 4, "ransac": 1} if preset == "le-gf" else {}
    result = match(left, right, preset=preset, min_disparity=low, max_disparity=high, **changes)
    assert result.disparity_range == (low, high)
    assert low <= result.disparity.min() <= result.disparity.max() <= high
    assert bad_fraction(result.disparity, truth) < 0.03


def test_a_range_wider_than_the_image_is_clipped(pair):
    with pytest.warns(UserWarning, match="range-clipped"):
        result = match(*pair[:2], min_disparity=-500, max_disparity=500)
    assert result.disparity_range == (-109, 109)
    assert bad_fraction(result.disparity, pair[2]) < 0.02
    with pytest.raises(InputError, match="110 wide"):
        match(*pair[:2], min_disparity=200, max_disparity=300)


@pytest.mark.parametrize("size", [(1, 1), (1, 40), (40, 1), (2, 2), (8, 22), (73, 145), (31, 53)])
@pytest.mark.parametrize("content", ["constant", "noise", "same"])
@pytest.mark.parametrize("preset", ["balanced", "le-gf"])
@pytest.mark.filterwarnings("ignore::lestereo_gpu.StereoWarning")
def test_odd_pairs_give_finite_maps(size, content, preset):
    noise = np.random.default_rng(0).integers(0, 256, (2, *size, 3), np.uint8)
    left, right = {"constant": 0 * noise + 77, "noise": noise, "same": noise[[0, 0]]}[content]
    result = match(left, right, preset=preset, cells=(8, 24, 72), iterations=1)
    for values in (result.disparity, result.confidence, result.right_disparity):
        assert values.shape == size
        assert np.isfinite(values).all()


def test_any_layout_of_the_same_pixels_gives_the_same_map(pair, tmp_path):
    left, right, _ = pair
    expected = match(left, right, max_disparity=16).disparity

    def frozen(image):
        return np.frombuffer(image.tobytes(), np.uint8).reshape(image.shape)

    layouts = [
        frozen,
        np.asfortranarray,
        lambda image: np.repeat(image, 2, axis=1)[:, ::2],
        lambda image: np.dstack([image, image[..., 0]]),
        lambda image: image.astype(np.uint16) * 257,
        lambda image: (image.astype(np.uint16) * 257).astype(">u2"),
        lambda image: image.astype(np.float64),
        lambda image: image.tolist(),
    ]
    for layout in layouts:
        np.testing.assert_array_equal(
            match(layout(left), layout(right), max_disparity=16).disparity, expected
        )
    np.testing.assert_array_equal(
        match(*write_pair(tmp_path, left, right), max_disparity=16).disparity, expected
    )


CHANGES = {
    "10 bits in 16": lambda a, b: (a.astype("u2") * 4, b.astype("u2") * 4),
    "12 bits in 16": lambda a, b: (a.astype("u2") * 16, b.astype("u2") * 16),
    "all detail below the top 8 bits": lambda a, b: (
        a.astype("u2") + 30208,
        b.astype("u2") + 30208,
    ),
    "floats to 1": lambda a, b: (a / 255, b / 255),
    "signed floats": lambda a, b: (a / 40 - 3, b / 40 - 3),
    "8 and 16 bits": lambda a, b: (a, b.astype("u2") * 257),
    "grey": lambda a, b: (a[..., 1], b[..., 1]),
    "grey and colour": lambda a, b: (a @ [0.299, 0.587, 0.114], b),
    "another exposure": lambda a, b: (a, (255 * (b / 255) ** 1.8 * 0.6).astype("u1")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_other_depths_and_colours_match_as_well(pair, change):
    result = match(*CHANGES[change](*pair[:2]), max_disparity=16)
    assert bad_fraction(result.disparity, pair[2], 0.25) < 0.01


def test_both_views_get_one_scale():

    bright = (texture(20, 20) * 16).astype(np.uint16)
    left, right = images_of(bright, bright // 4)
    np.testing.assert_allclose(left.colours.numpy() / 4, right.colours.numpy(), atol=0.1)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.zeros((72, 100, 3)), "differ in size.*100x72"),
        (np.full((72, 110), np.nan), "NaN"),
        (np.zeros((2, 3, 72, 110)), "H x W"),
        (np.zeros((0, 5)), "no pixels"),
        (None, "array of numbers"),
        (np.broadcast_to(np.uint8(0), (30_000, 30_000)), "limit"),
    ],
)
def test_bad_arrays(pair, image, cause):
    with pytest.raises(InputError, match=cause):
        match(pair[0], image)


def test_progress_rises_to_one_and_can_stop_the_run(pair):
    seen = []
    with Matcher(Settings(max_disparity=16, pool="processes")) as matcher:
        with pytest.raises(ZeroDivisionError):
            matcher.match(*pair[:2], progress=lambda stage, share: 1 / (stage != "right view"))
        result = matcher.match(*pair[:2], progress=lambda *news: seen.append(news))
    shares = [share for _, share in seen]
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
    assert {stage for stage, _ in seen} == result.seconds.keys()


def test_another_thread_can_cancel(pair):
    with Matcher(Settings.preset("le-bf", max_disparity=16, iterations=1000)) as matcher:
        timer = threading.Timer(0.1, matcher.cancel)

        def cancel_once_running(stage, share):
            if stage == "left view" and timer.ident is None:
                timer.start()

        with pytest.raises(RunError, match="cancelled"):
            matcher.match(*pair[:2], progress=cancel_once_running)


@pytest.mark.parametrize("pool", ["threads", "processes"])
def test_threads_that_share_a_matcher_each_get_their_own_map(pool):
    pairs = [render(slanted, 40 + k, 60, seed=k)[:2] for k in range(6)]
    with Matcher(Settings(max_disparity=16, pool=pool, workers=2, backend="cpu")) as matcher:
        expected = [matcher.match(*pair).planes.tobytes() for pair in pairs]
        with ThreadPoolExecutor(3) as threads:
            found = threads.map(lambda pair: matcher.match(*pair).planes.tobytes(), pairs * 2)
            assert list(found) == expected * 2


def test_a_match_from_the_progress_callback_is_refused(pair):
    def match_again(stage, share):
        if stage == "left view" and share > 0.4:
            matcher.match(*pair[:2])

    with Matcher(Settings(backend="cpu")) as matcher:
        with pytest.raises(InputError, match="own progress callback"):
            matcher.match(*pair[:2], progress=match_again)
        assert matcher.match(*pair[:2]).energy == match(*pair[:2], backend="cpu").energy


@pytest.mark.parametrize("pool", ["threads", "processes"])
def test_a_warm_matcher_works_on_both_sides_of_a_fork(pair, tmp_path, pool):
    script = f"""
import os, sys, lestereo_gpu
matcher = lestereo_gpu.Matcher(lestereo_gpu.Settings(pool="{pool}", workers=2, backend="cpu"))
def planes():
    return matcher.match(*sys.argv[1:]).planes.tobytes()
expected, child = planes(), os.fork()
assert planes() == expected
if child:
    assert os.waitpid(child, 0)[1] == 0
    assert planes() == expected
"""
    subprocess.run([sys.executable, "-Pc", script, *write_pair(tmp_path, *pair[:2])], check=True)


@pytest.mark.parametrize("pool", ["threads", "processes"])
def test_two_hundred_pairs_leave_nothing_behind(pool):
    pairs = [render(slanted, 30 + 3 * k, 60 - 2 * k)[:2] for k in range(5)]
    me = psutil.Process()
    others = me.children()

    def held():
        processes = [me, *(child for child in me.children() if child not in others)]
        maps = [len(p.memory_maps(grouped=False)) for p in processes]
        shared = sum("memfd" in m.path for p in processes for m in p.memory_maps(grouped=False))
        return np.array(
            [
                sum(p.num_fds() for p in processes),
                shared,
                sum(maps),
                sum(p.memory_info().rss for p in processes),
            ]
        )

    with Matcher(Settings(max_disparity=12, pool=pool, workers=2, cells=(16, 6))) as matcher:
        for index in range(220):
            matcher.match(*pairs[index % 5])
            if index == 19:
                before = held()
        growth = held() - before
    assert (growth <= [0, 0, 10, 4 << 20]).all(), growth
    assert me.children() == others
