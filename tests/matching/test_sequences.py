"""Frames that start from the one before."""

import pickle
import tracemalloc

import cv2
import numpy as np
import pytest
from scenes import bad_fraction, carried_fraction, film, in_sequence, render, slanted, texture

from lestereo_gpu import Matcher, Settings, StereoWarning, match
from lestereo_gpu.stages.sequence import RESTART

FILM = list(film(6))


@pytest.fixture(scope="module")
def matcher():
    with Matcher(Settings(backend="cpu")) as matcher:
        yield matcher


@pytest.fixture(scope="module")
def first(matcher):
    return matcher.match(*FILM[0][:2])


def with_object(frame, disparity, side=30, x=60, y=30):
    left, right, truth = (array.copy() for array in frame)
    face, rows = texture(side, side, seed=9).astype(np.uint8), slice(y, y + side)
    left[rows, x : x + side], right[rows, x - disparity : x - disparity + side] = face, face
    truth[rows, x : x + side] = disparity
    return left, right, truth


@pytest.mark.parametrize("preset", ["balanced", "fast", "accurate"])
@pytest.mark.parametrize("speed", [0.3, 2])
def test_a_pan_keeps_its_planes_and_its_accuracy(preset, speed):
    frames = list(film(7 if preset == "balanced" else 3, speed=speed))
    with Matcher(Settings.preset(preset)) as matcher:
        results, alone = in_sequence(matcher, frames), matcher.match(*frames[-1][:2])
    shares = list(map(carried_fraction, results[1:]))
    assert min(shares) > 0.5 and np.mean(shares) > 0.7
    truth = frames[-1][2]
    assert (
        bad_fraction(results[-1].disparity, truth, 1)
        < bad_fraction(alone.disparity, truth, 1) + 0.01
    )
    assert results[-1].valid.mean() > alone.valid.mean() - 0.02
    assert results[-1].energy == pytest.approx(alone.energy, rel=0.15)


@pytest.mark.parametrize("speed", [0, 1])
def test_a_faint_and_noisy_scene_is_steadied(matcher, speed):
    frames = list(film(6, speed=speed, contrast=0.08))
    truths = np.array([truth for *_, truth in frames])

    def jumps_and_errors(results):
        maps = np.array([result.disparity for result in results])
        changes = maps[1:, :, : maps.shape[2] - speed] - maps[:-1, :, speed:]
        return np.mean(abs(changes) > 0.5), np.mean(abs(maps - truths) > 1)

    jumps, errors = jumps_and_errors(in_sequence(matcher, frames))
    jumps_alone, errors_alone = jumps_and_errors([matcher.match(*f[:2]) for f in frames])
    assert jumps < 0.6 * jumps_alone
    assert errors <= errors_alone


def test_a_small_object_that_approaches_stays_as_right_as_alone(matcher):
    (wall,) = film(1, 120, 200)
    frames = [with_object(wall, round(30 * 1.012**n), side=20, x=110) for n in range(RESTART)]
    for result, (left, right, truth) in zip(in_sequence(matcher, frames), frames, strict=True):
        found, alone = (
            np.mean(abs(one.disparity - truth)[30:50, 110:130] < 1)
            for one in (result, matcher.match(left, right))
        )
        assert found > max(alone - 0.03, 0.8)


def test_a_travelling_camera_is_ordinary_input(matcher):
    """It moves towards a floor, so that all of the picture grows, and the near part most."""
    still = render(lambda x, y: 3 + 0.12 * y, 120, 200)

    def frame(zoom):
        motion = cv2.getRotationMatrix2D((100, 0), 0, zoom)
        left, right, truth = (cv2.warpAffine(one, motion, (200, 120)) for one in still)
        return left, right, zoom * truth

    frames = [frame(1.06**n) for n in range(4)]
    for result, (left, right, truth) in zip(in_sequence(matcher, frames), frames, strict=True):
        alone = matcher.match(left, right)
        assert bad_fraction(result.disparity, truth) <= bad_fraction(alone.disparity, truth) + 0.01
        assert len(result.notes) <= len(alone.notes) + bool(carried_fraction(result))
        assert not result.warnings


def test_a_drive_is_no_worse_than_its_frames_alone(matcher, data):
    folder = data / "cases/driving"
    names = sorted(path.name for path in (folder / "image_0").iterdir())[:3]
    frames = [(folder / "image_0" / name, folder / "image_1" / name) for name in names]
    for result, pair in zip(in_sequence(matcher, frames), frames, strict=True):
        alone = matcher.match(*pair)
        assert not any("scene" in note for note in result.notes)
        assert np.mean(abs(result.disparity - alone.disparity)[alone.valid] > 1) < 0.01


def test_a_cut_is_matched_alone(matcher, first):
    pair = render(slanted, 96, 150, seed=3)[:2]
    result = matcher.match(*pair, prior=first)
    assert result.planes.tobytes() == matcher.match(*pair).planes.tobytes()
    assert not result.warnings


@pytest.mark.parametrize("disparity", [8, 11, 20, 45])
def test_a_new_object_is_found_within_the_range_and_beyond_it(matcher, first, disparity):
    left, right, truth = with_object(FILM[1], disparity)
    result, alone = matcher.match(left, right, prior=first), matcher.match(left, right)
    assert carried_fraction(result) > 0.5
    assert np.mean(abs(result.disparity[33:57, 63:87] - disparity) < 0.5) > 0.98
    assert bad_fraction(result.disparity, truth, 1) < bad_fraction(alone.disparity, truth, 1) + 0.01


def test_an_object_that_goes_leaves_no_ghost(matcher):
    _, result = in_sequence(matcher, [with_object(FILM[0], 11, x=25), FILM[1]])
    assert carried_fraction(result) > 0.3
    assert abs(result.disparity[30:60, 22:55] - 4).max() < 0.5


def test_a_slow_approach_is_followed_to_a_fraction_of_a_pixel(matcher):
    frames = [render(lambda x, y, n=n: slanted(x, y) + 0.07 * n, 96, 150) for n in range(14)]
    results = in_sequence(matcher, frames, max_disparity=20)
    for result, (*_, truth) in zip(results, frames, strict=True):
        assert np.median(abs(result.disparity - truth)) < 0.2


def test_rows_that_move_apart_are_aligned_anew(matcher):
    frames = [render(slanted, 96, 150, drop=drop) for drop in (0, 0, 0.7)]
    *_, second, third = in_sequence(matcher, frames)
    assert carried_fraction(second) > 0.9
    assert third.planes.tobytes() == matcher.match(*frames[2][:2]).planes.tobytes()


def test_a_sequence_restarts_at_fixed_numbers(matcher):
    results = in_sequence(matcher, film(RESTART + 2, 48, 80, speed=0.2))
    assert [n for n, result in enumerate(results) if not carried_fraction(result)] == [0, RESTART]


def test_a_warning_is_not_lost_in_later_frames(matcher):
    with pytest.warns(StereoWarning, match="views-swapped"):
        results = in_sequence(matcher, [frame[1::-1] for frame in FILM[:3]])
    assert all(result.warnings for result in results)


def test_a_result_of_other_settings_or_another_size_is_a_plain_prior(matcher):
    small = [cv2.resize(view, None, fx=0.5, fy=0.5) for view in FILM[0][:2]]
    for other in (match(*FILM[0][:2], preset="fast"), match(*small)):
        result = matcher.match(*FILM[0][:2], prior=other)
        assert not carried_fraction(result)
        assert any("the prior agrees" in note for note in result.notes)


def test_workers_pools_and_pickling_change_nothing(matcher, first):
    expected = matcher.match(*FILM[1][:2], prior=first)
    found = match(
        *FILM[1][:2], prior=pickle.loads(pickle.dumps(first)), workers=3, pool="processes"
    )
    assert found.planes.tobytes() == expected.planes.tobytes()
    assert found.settings.workers == 3


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 2), (13, 17)])
@pytest.mark.filterwarnings("ignore::lestereo_gpu.StereoWarning")
def test_tiny_and_blank_frames(matcher, shape):
    noise = np.random.default_rng(0).integers(0, 255, (2, *shape), np.uint8)
    for result in in_sequence(matcher, [noise, noise, 0 * noise, 0 * noise, noise]):
        assert np.isfinite(result.disparity).all()


def test_memory_stays_flat_over_a_thousand_frames():
    frames, result = list(film(10, 24, 40, speed=0.2)), None
    with Matcher(Settings.preset("fast", max_disparity=12, workers=1)) as matcher:
        for number in range(1000):
            result = matcher.match(*frames[number % 10][:2], prior=result)
            if number == 900:
                tracemalloc.start()
        held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 10 * len(pickle.dumps(result))
