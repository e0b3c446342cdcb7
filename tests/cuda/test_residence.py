"""A match that stays on the device: what goes in and out, and what a Result keeps there."""

import gc
import pickle
import threading

import numpy as np
import pytest
from commands import record, succeed
from scenes import (
    bad_fraction,
    carried_fraction,
    film,
    in_sequence,
    render,
    slanted,
    with_box,
    write_film,
)

from lestereo_gpu import InputError, Matcher, Settings, StereoWarning, match
from lestereo_gpu.core.interop import host_array

PAIR = with_box(48, 72, (30, 10, 55, 35), 3, 8)[:2]
OTHER = render(slanted, 48, 72, seed=1)[:2]
QUICK = Settings.preset("fast", backend="cuda", max_disparity=12)
ARRAYS = ("disparity", "planes", "valid", "confidence", "left", "right")


@pytest.fixture
def matcher():
    with Matcher(QUICK) as matcher:
        matcher.match(*OTHER)
        yield matcher


class Foreign:
    """Another library's array, which its own stream has yet to write."""

    def __init__(self, image):
        import cupy

        self.stream = cupy.cuda.Stream(non_blocking=True)
        # Channels first, as a network's input is.
        with self.stream:
            self.array = cupy.empty(image.transpose(2, 0, 1).shape, image.dtype)
            self.array.set(np.ascontiguousarray(image.transpose(2, 0, 1)), stream=self.stream)
        self.array = self.array.transpose(1, 2, 0)


class ByInterface(Foreign):
    @property
    def __cuda_array_interface__(self):
        return self.array.__cuda_array_interface__ | {"stream": self.stream.ptr, "version": 3}


class ByDlpack(Foreign):
    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **options):
        with self.stream:
            return self.array.__dlpack__(**options)


@pytest.mark.parametrize("kind", [ByInterface, ByDlpack])
@pytest.mark.parametrize("own_stream", [False, True])
def test_other_libraries_arrays_never_visit_the_host(matcher, kind, own_stream):
    import cupy

    expected = matcher.match(*PAIR)
    with cupy.cuda.Stream(non_blocking=True) if own_stream else cupy.cuda.Stream.null:
        found = matcher.match(*map(kind, PAIR))
    assert found.planes.tobytes() == expected.planes.tobytes()
    saved = expected.device["bytes_to_device"] - found.device["bytes_to_device"]
    assert saved == 2 * PAIR[0].nbytes
    assert found.device["bytes_from_device"] == expected.device["bytes_from_device"]


@pytest.mark.parametrize("kind", [ByInterface, ByDlpack])
def test_they_work_on_the_cpu_too_and_make_auto_take_the_gpu(kind):
    on_cpu = QUICK.replace(backend="cpu")
    found = match(*map(kind, PAIR), on_cpu)
    assert found.planes.tobytes() == match(*PAIR, on_cpu).planes.tobytes()
    np.testing.assert_array_equal(host_array(found.device_array("valid")), found.valid)
    assert match(*map(kind, PAIR), QUICK.replace(backend="auto")).backend == "cuda"


def test_an_array_that_will_not_be_lent_is_named():
    class Unwilling(ByDlpack):
        def __dlpack__(self, **options):
            raise BufferError("it requires a gradient")

    with pytest.raises(InputError, match=r"left image.*requires a gradient"):
        match(Unwilling(PAIR[0]), PAIR[1], QUICK)


def test_the_traffic_and_the_waits_of_balanced():
    left, right, truth = with_box(90, 140, (60, 20, 100, 60), 4, 11)
    result, *on_cpu = (
        match(left, right, **how)
        for how in ({"backend": "cuda"}, {"backend": "cpu"}, {"backend": "cpu", "seed": 1})
    )
    assert result.device["waits"] <= 6 and result.device["launches"] <= 250
    assert result.device["bytes_to_device"] <= 10 * truth.size
    assert result.device["bytes_from_device"] <= 14 * truth.size  # all five arrays add 23
    ours, seeds = (
        np.mean(abs(one.disparity - on_cpu[0].disparity) > 0.1) for one in (result, on_cpu[1])
    )
    assert ours <= seeds
    assert np.mean(abs(result.confidence - on_cpu[0].confidence)) < 0.02


def test_a_result_owns_its_arrays_and_outlives_its_matcher(matcher):
    expected = pickle.loads(pickle.dumps(matcher.match(*PAIR)))
    result = matcher.match(*PAIR)
    matcher.match(*OTHER)
    matcher.close()
    for name in ARRAYS:
        np.testing.assert_array_equal(
            host_array(result.device_array(name)), getattr(expected, name)
        )
        assert type(getattr(result, name)) is np.ndarray
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))
    np.testing.assert_array_equal(result.right_disparity, expected.right_disparity)
    with pytest.raises(InputError, match="choose from disparity"):
        result.device_array("depth map")


def test_arrays_come_down_on_first_use_only(standin_only, matcher):
    result = matcher.match(*PAIR)
    before = standin_only.counts["bytes_from_device"]
    result.device_array().set(np.zeros(result.device_array().shape, np.float32))  # it is a copy
    assert standin_only.counts["bytes_from_device"] == before
    assert result.disparity is result.disparity and result.disparity.min() > 1
    assert standin_only.counts["bytes_from_device"] == before + result.disparity.nbytes
    assert b"cupy" not in pickle.dumps(result)


def test_a_result_can_be_read_during_the_next_match(matcher):
    expected, result, read = matcher.match(*PAIR).confidence, matcher.match(*PAIR), []

    def meanwhile(stage, fraction):
        if stage == "left view" and not read:
            thread = threading.Thread(target=lambda: read.append(result.confidence))
            thread.start(), thread.join()

    assert matcher.match(*PAIR, progress=meanwhile).device == result.device
    np.testing.assert_array_equal(read[0], expected)


def test_a_warm_matcher_compiles_and_allocates_nothing(standin_only, monkeypatch):
    from cupy.cuda import compiler

    frames, result = list(film(20, 24, 40, speed=0.3)), None
    with Matcher(QUICK) as matcher:
        for number in range(100):
            if number == 1:
                monkeypatch.delattr(compiler._NVRTCProgram, "compile")
            if number == 60:
                held = dict(standin_only.device.blocks), dict(standin_only.pinned.blocks)
            result = matcher.match(*frames[number % 20][:2], prior=result)
            assert np.isfinite(result.disparity).all()
        assert (standin_only.device.blocks, standin_only.pinned.blocks) == held


def test_collected_results_make_room(standin_only, matcher):
    gc.collect()
    expected = matcher.match(*PAIR).confidence
    matcher.close()
    standin_only.device.capacity = standin_only.device.used + (2 << 20)
    results = [matcher.match(*PAIR) for _ in range(12)]
    assert {result.backend for result in results} == {"cuda"}
    standin_only.device.capacity = 1 << 30
    np.testing.assert_array_equal(results[0].confidence, expected)


def test_a_pair_too_large_is_refused_before_any_work(standin_only, matcher):
    pair = render(slanted, 300, 400)[:2]
    with Matcher(QUICK.replace(backend="auto")) as anywhere:
        anywhere.match(*PAIR)
        standin_only.device.capacity = standin_only.device.used + (8 << 20)
        standin_only.launches.clear()
        with pytest.raises(InputError, match=r"400x300 pair needs about 3\d MB on the GPU"):
            matcher.match(*pair)
        with pytest.warns(StereoWarning, match="gpu-memory.*needs about"):
            assert anywhere.match(*pair).backend == "cpu"
        assert not standin_only.launches
        assert anywhere.match(*PAIR).backend == "cuda"


@pytest.mark.parametrize("cuts", ["device", "host"])
def test_a_sequence_is_as_on_the_cpu(cuts):
    frames = list(film(3, 60, 90))
    with (
        Matcher(Settings(backend="cuda", cuts=cuts, pool="threads")) as gpu,
        Matcher(Settings(backend="cpu")) as cpu,
    ):
        ours, theirs = in_sequence(gpu, frames), in_sequence(cpu, frames)
        crossed = (
            cpu.match(*frames[2][:2], prior=ours[1]),
            gpu.match(*frames[2][:2], prior=theirs[1]),
        )
    for result in (ours[2], *crossed):
        assert carried_fraction(result) == pytest.approx(carried_fraction(theirs[2]), abs=0.1)
        errors = (bad_fraction(one.disparity, frames[2][2], 1) for one in (result, theirs[2]))
        assert next(errors) < next(errors) + 0.01


def test_a_batch_of_frames(tmp_path):
    frames = list(film(4, 32, 56))
    flags = (
        "--sequence",
        "--backend",
        "cuda",
        "--device",
        0,
        "--preset",
        "fast",
        "--save",
        "confidence,right",
    )
    succeed("batch", write_film(tmp_path / "in", frames), "--out", tmp_path / "out", *flags)
    last = record(tmp_path / "out/f3")
    assert last["cuts"] == "device" and any("frame before" in note for note in last["notes"])


def test_a_prior_and_a_pattern_take_their_steps_on_the_host():
    tile = np.tile(render(slanted, 12, 12)[0], (6, 12, 1))
    left, right, truth = render(lambda x, y: 5, 100, 190)
    left[14:86, 25:169], right[14:86, 8:152], truth[14:86, 25:169] = tile, tile, 17
    for prior in (None, truth):
        found, expected = (
            match(left, right, QUICK, max_disparity=40, prior=prior, backend=backend)
            for backend in ("cuda", "cpu")
        )
        assert found._evidence.sgm_map.period is not None
        assert np.mean(abs(found.disparity - expected.disparity) > 1) < 0.02
        assert np.mean(found.valid != expected.valid) < 0.03


def test_a_scaled_match_agrees_with_the_cpus():
    *pair, truth = render(slanted, 80, 120)
    results = [match(*pair, scale=0.5, backend=backend) for backend in ("cuda", "cpu")]
    for result in results:
        assert np.median(abs(result.disparity - truth)) < 0.1
    assert (
        np.median(abs(results[0].device_array("confidence").get() - results[1].confidence)) < 0.05
    )
