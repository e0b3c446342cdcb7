"""Which backend, GPU and kind of cut a match gets, and the self-test behind that."""

import numpy as np
import pytest
from commands import invoke, record, refuse, succeed
from scenes import render, slanted, write_pair
from visits import assert_fused_moves_are_right

from lestereo_gpu import InputError, Matcher, RunError, Settings, StereoWarning, match
from lestereo_gpu.batch import cluster_worker
from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.local import local_matchers
from lestereo_gpu.batch.task import WorkerState, process
from lestereo_gpu.device import source
from lestereo_gpu.matching import choice
from lestereo_gpu.matching.estimates import estimate_cpu_seconds
from lestereo_gpu.matching.job import Options

PAIR = render(slanted, 32, 48)[:2]
AUTO = Settings(max_disparity=12, pool="threads", cells=(8,), radius=2, postprocess=False)


def warm(**changes):
    with Matcher(AUTO.replace(**changes)) as matcher:
        return matcher.match(*PAIR)


@pytest.fixture
def new_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.fixture
def self_tests(new_cache, monkeypatch):
    """Those that were asked for. Each only opens its GPU."""
    from lestereo_gpu.device.stream import Stream
    from lestereo_gpu.matching import selftest

    calls = []
    monkeypatch.setattr(
        selftest, "check_device", lambda *a: (Stream(a[0]) and calls.append(a)) or {}
    )
    return calls


@pytest.fixture
def fault(new_cache, monkeypatch):
    """Plants one in the kernels' text."""
    from lestereo_gpu.device import launcher

    def plant(old, new):
        assert any(old in source.kernel_source(name) for name in source.files())
        monkeypatch.setattr(
            launcher, "kernel_source", lambda name: source.kernel_source(name).replace(old, new)
        )

    return plant


def test_one_small_pair_does_not_start_the_gpu(standin_only, self_tests, pair_flags, tmp_path):
    result = match(*PAIR, AUTO)
    assert (result.backend, result.cuts, result.device) == ("cpu", None, None)
    assert any("before a GPU has started" in note for note in result.notes)
    succeed("run", *pair_flags)
    assert record(tmp_path / "out")["backend"] == "cpu"
    assert not standin_only.opened


def test_much_work_a_matcher_or_the_users_word_does(self_tests, monkeypatch):
    assert "with device cuts" in " ".join(warm().notes)
    assert match(*PAIR, AUTO, device=0).cuts == "device"
    assert match(*PAIR, AUTO, cuts="host").cuts == "host"
    monkeypatch.setattr(choice, "START_UP_SECONDS", estimate_cpu_seconds(AUTO, (32, 48)))
    assert match(*PAIR, AUTO).backend == "cuda"


def test_the_rule_weighs_pixels_preset_and_workers():
    def pays(preset, pixels, workers):
        seconds = estimate_cpu_seconds(Settings.preset(preset, workers=workers), (1, pixels))
        return seconds >= choice.START_UP_SECONDS

    assert not pays("balanced", 370_000, 4)
    assert pays("balanced", 40_000_000, 4)
    assert not pays("balanced", 40_000_000, 64)
    assert not pays("balanced", 4_000_000, 1)
    assert pays("le-gf", 370_000, 4)


@pytest.mark.parametrize("backend", ["auto", "cuda"])
def test_a_gpu_is_tested_once_under_any_number(standin_only, self_tests, backend):
    warm(backend=backend), warm(backend=backend)
    assert self_tests == [(0, "device")]
    standin_only.uuids.reverse()  # as CUDA_VISIBLE_DEVICES can
    warm(backend=backend, device=1)
    assert len(self_tests) == 1
    warm(backend=backend, device=0)
    assert len(self_tests) == 2


def test_the_self_test_takes_every_kernel_and_path(monkeypatch):
    from lestereo_gpu.device.stream import Stream
    from lestereo_gpu.matching import selftest

    paths, bound = set(), Stream.bind

    def note(self, name, shape, arguments):
        paths.add(name)
        if name == "guided_filter":
            paths.add(("tall", shape.grid_y * shape.grid_z > 1))
            paths.add(("spilled", arguments[-1] is not None))
        if name == "min_cut":
            paths.add((int(arguments[2]["shared"]), arguments[3]))
        return bound(self, name, shape, arguments)

    monkeypatch.setattr(Stream, "bind", note)
    selftest.check_device(0, "device")
    cuts = {(shared, neighbours) for shared in range(3) for neighbours in (4, 8)}
    filters = {(path, taken) for path in ("tall", "spilled") for taken in (False, True)}
    assert paths == {*source.entries(), *cuts, *filters}


def test_the_self_test_with_exact_allocations(gpu):
    """Without CuPy's pool, ASan sees an overrun by one byte. test_sanitizers.py runs this."""
    import cupy

    from lestereo_gpu.matching.selftest import check_device

    if gpu is not None:
        gpu.order = 2
    cupy.cuda.set_allocator(None)
    try:
        assert check_device(0, "device")["cuts"] < 0.001
    finally:
        cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)


def test_wrong_cuts_fall_back_to_the_host_loudly(fault):
    fault("if (search<kExcess>", "if (search<kDeficit>")
    with pytest.warns(StereoWarning, match="device-cuts-unusable.*cuts differ from the CPU"):
        assert warm().cuts == "host"
    with pytest.raises(RunError, match="cuts differ"):
        warm(backend="cuda", cuts="device", device=0)
    ended = invoke("doctor", "--device", 0)
    assert ended.status == 1
    for line in ("device cuts:     self-test failed", "host cuts:       self-test passed"):
        assert line in ended.out


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("__syncthreads();  // the costs are there", ""),
        ("__syncthreads();  // the plane is there", ""),
        (
            "if (is_empty(cell)) return;",
            "if (is_empty(cell) || cell.y1 == image.y1) return;",
        ),
        ("labeling.offer(cells.rule,", "if (x + 1 < labeling.width) labeling.offer(cells.rule,"),
        ("blockIdx.y ? right : left,", "blockIdx.y > 1 ? right : left,"),
        ("node_.arcs.to[k] += sent.to[k];", "node_.arcs.to[k] += 0 * sent.to[k];"),
    ],
    ids=["cost barrier", "plane barrier", "last cells", "last column", "one view", "no way back"],
)
def test_a_fault_in_the_fused_kernel_fails_its_test_and_the_self_test(
    standin_only, fault, cuda, old, new
):
    from lestereo_gpu.matching.selftest import check_device

    standin_only.order = 2
    fault(old, new)
    with pytest.raises((AssertionError, RuntimeError)):
        assert_fused_moves_are_right(cuda, (37, 45), 2, 1, 5)
        assert_fused_moves_are_right(cuda, (11, 14), 1, 1, 2, "volume")
    with pytest.raises((RunError, RuntimeError), match=r"moves differ|same barrier"):
        check_device(0, "device")


def test_the_stand_in_flushes_denormals_as_the_device_does(cuda):
    tiny = np.full((1, 1), 1e-40, np.float32)
    assert tiny > 0
    assert not cuda.get(cuda.run("threshold", (1, 1), tiny, 0.0))[0].any()


def test_wrong_costs_fall_back_to_the_cpu_loudly(fault):
    fault("whole - disparity;", "0 * disparity;")
    with pytest.warns(StereoWarning, match="gpu-unusable.*costs differ from the CPU"):
        assert warm().backend == "cpu"


def test_a_broken_driver_is_explained(monkeypatch):
    import cupy

    def too_old():
        raise cupy.cuda.runtime.CUDARuntimeError(35)

    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", too_old)
    with pytest.warns(StereoWarning, match="InsufficientDriver"):
        assert warm().backend == "cpu"
    with pytest.raises(RunError, match="InsufficientDriver"):
        warm(backend="cuda")
    assert invoke("doctor").status == 1


@pytest.mark.parametrize("cuts", ["device", "host"])
def test_only_the_chosen_gpu_is_opened(standin_only, new_cache, cuts):
    standin_only.busy = {0}
    assert warm(device=1, cuts=cuts).backend == "cuda"
    assert standin_only.opened == {1}
    with pytest.raises(InputError, match="no GPU 2"):
        warm(device=2)


def test_the_callers_gpu_is_the_default_and_stays_current(standin_only, self_tests):
    standin_only.setDevice(1)
    warm()
    assert standin_only.opened == {1}
    warm(device=0)
    assert standin_only.getDevice() == 1


def test_a_busy_gpu_does_not_hide_the_others(standin_only, self_tests):
    standin_only.busy = {0}
    assert list(local_matchers(AUTO)) == ["GPU 1"]
    report = invoke("doctor").out
    assert (report.count("self-test failed"), report.count("self-test passed")) == (2, 2)
    standin_only.reset()
    standin_only.busy = {0}
    assert "using GPU 1" in " ".join(warm().notes)


@pytest.mark.parametrize("cuts", ["device", "host"])
@pytest.mark.parametrize("short", ["card", "limit", "hidden"])
def test_a_pair_that_does_not_fit_goes_to_the_cpu(standin_only, self_tests, cuts, short):
    import cupy

    pool, fractions = cupy.get_default_memory_pool(), []
    with Matcher(AUTO.replace(cuts=cuts)) as matcher:
        pool.free_all_blocks()
        pool.set_limit(50_000 * (short == "limit"))  # which is what CUPY_GPU_MEMORY_LIMIT does
        if short != "limit":
            standin_only.device.capacity = standin_only.device.used + 50_000
        standin_only.reported_free = 1 << 30 if short == "hidden" else None
        try:
            with pytest.warns(StereoWarning, match="gpu-memory.*so the CPU matches"):
                result = matcher.match(*PAIR, progress=lambda _, done: fractions.append(done))
            with pytest.raises(InputError, match="use the cpu backend"):
                warm(backend="cuda", cuts=cuts)
        finally:
            pool.set_limit(0)
        assert (result.backend, fractions) == ("cpu", sorted(fractions))
        assert result.planes.tobytes() == warm(backend="cpu").planes.tobytes()
        standin_only.device.capacity = 1 << 30
        assert matcher.match(*PAIR).backend == "cuda"


def test_a_volume_that_does_not_fit_is_named(standin_only, self_tests):
    standin_only.reported_free = 2_000_000
    pair, volume = render(slanted, 20, 200)[:2], np.zeros((150, 20, 200), np.float32)
    with pytest.raises(InputError, match=r"cost volume.*MB on the GPU.*cpu backend"):
        match(*pair, AUTO, backend="cuda", max_disparity=149, start="random", cost_volume=volume)


def test_a_batch_gets_a_matcher_for_every_gpu(standin_only, self_tests, tmp_path):
    matchers = local_matchers(Settings(workers=4)).values()
    assert [(m.settings.device, m.settings.workers) for m in matchers] == [(0, 2), (1, 2)]
    del standin_only.uuids[1]  # the stand-in has one current device for all threads
    for name in "ab":
        write_pair(tmp_path / "in" / name, *PAIR)
    ended = succeed("batch", tmp_path / "in", "--out", tmp_path / "out", "--preset", "fast")
    assert "using GPU 0" in ended.err
    assert "2 done" in ended.out


def test_a_pair_of_a_batch_runs_on_the_gpu_of_its_matcher(standin_only, self_tests, tmp_path):
    write_pair(tmp_path / "a", *PAIR)
    matcher = Matcher(AUTO.replace(device=1))
    entry, options = Entry("a", str(tmp_path / "a")), Options(AUTO, "balanced", ())
    assert process(entry, tmp_path / "out", options, WorkerState(matcher), bool).status == "done"
    matcher.close()
    assert {device for device, *_ in standin_only.launches} == {1}


def test_workers_lock_a_gpu_under_any_number(standin_only, self_tests, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    first, second = {}, {}
    monkeypatch.setattr(cluster_worker, "_claims", first)
    assert cluster_worker.own_device(AUTO) == 0
    standin_only.uuids.reverse()  # the other worker's GPU 0 is the one that is free
    monkeypatch.setattr(cluster_worker, "_claims", second)
    assert cluster_worker.own_device(AUTO) == 0
    assert first[0].name != second[0].name
    first[0].close(), second[0].close()


def test_a_worker_opens_only_the_gpu_that_it_has_claimed(
    standin_only, self_tests, monkeypatch, tmp_path
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    opened, claims = [], [{}, {}, {}]
    monkeypatch.setattr(
        cluster_worker,
        "choose_backend",
        lambda settings: opened.append(settings.device) or choice.choose_backend(settings),
    )
    for own in claims:
        monkeypatch.setattr(cluster_worker, "_claims", own)
        cluster_worker.own_device(AUTO)
    assert opened[:2] == [0, 1]
    assert (len(opened), claims[2]) == (3, {})  # the third shares a GPU
    claims[0][0].close(), claims[1][1].close()


def test_doctor():
    report = succeed("doctor", "--device", 0).out
    for name in ("device 0", "driver", "NVRTC", "instruction set", "workers", "with device cuts"):
        assert name in report
    assert report.count("self-test passed") == 2
    assert "no GPU 99" in refuse("doctor", "--device", "99")
