"""Whole runs on the CUDA backend, and how it is chosen."""

import numpy as np
import pytest
from commands import invoke, refuse, succeed
from scenes import bad_share, render, slanted, write_pair

from lestereo_gpu import InputError, Matcher, RunError, Settings, StereoWarning, match
from lestereo_gpu.backends.cpu.pool import Pool
from lestereo_gpu.backends.cuda import host_cuts, tiling
from lestereo_gpu.batch.sources import Entry
from lestereo_gpu.batch.task import Matchers, process
from lestereo_gpu.matching.job import Options

SMALL = render(slanted, 32, 48)
QUICK = Settings(
    backend="cuda", max_disparity=12, pool="threads", cells=(8,), radius=2, postprocess=False
)


def quick(**changes):
    return match(*SMALL[:2], QUICK, **changes)


@pytest.mark.parametrize("preset", ["le-gf", "le-bf", "balanced", "accurate"])
def test_worker_processes_reach_the_cpus_energy(preset):
    left, right, truth = render(slanted, 40, 56)
    changes = {"iterations": 3, "radius": 4, "ransac": 1} if preset.startswith("le") else {}
    on_cpu, on_gpu = (
        match(left, right, preset=preset, backend=name, max_disparity=14, workers=2, **changes)
        for name in ("cpu", "cuda")
    )
    assert on_gpu.backend == "cuda"
    assert on_gpu.energy == pytest.approx(on_cpu.energy, rel=0.01)
    assert bad_share(on_gpu.disparity, truth) < 0.02


def test_workers_pools_and_solvers_change_nothing():
    expected = quick(workers=1)
    assert quick(workers=3, pool="processes").planes.tobytes() == expected.planes.tobytes()
    assert quick(solver="pymaxflow").energy == pytest.approx(expected.energy, rel=2e-3)


@pytest.mark.parametrize(("fewest", "streams"), [(10**9, 1), (1, 2)])
def test_the_workers_cut_while_the_device_computes(standin_only, monkeypatch, fewest, streams):
    from lestereo_gpu.backends.cuda.costs import CudaCosts

    expected, pools, overlapped = quick(cells=(4,)), [], []
    bind, collect = Pool.bind, CudaCosts.collect
    monkeypatch.setattr(host_cuts, "_FEWEST_FLOATS", fewest)
    monkeypatch.setattr(Pool, "bind", lambda *a: pools.append(a[0]) or bind(*a))
    monkeypatch.setattr(
        CudaCosts, "collect", lambda *a: overlapped.append(pools[0]._unanswered) or collect(*a)
    )
    assert quick(cells=(4,)).energy == pytest.approx(expected.energy, rel=1e-3)
    assert np.mean(overlapped) > 0.8
    assert standin_only.most_streams_busy == streams


def test_the_watchdog_bounds_a_batch(standin_only, monkeypatch):
    expected = quick(cells=(4,))
    assert max(grid[0] for _, grid in standin_only.launches) > 1
    standin_only.launches.clear()
    monkeypatch.setattr(tiling, "_MOST_OPERATIONS", 1)
    assert quick(cells=(4,)).planes.tobytes() == expected.planes.tobytes()
    assert max(grid[0] for _, grid in standin_only.launches) == 1


@pytest.mark.parametrize("heap", ["device", "pinned"])
def test_running_out_of_memory_shrinks_the_batches(standin_only, heap):
    import cupy

    pair = render(slanted, 64, 96)[:2]
    settings = QUICK.replace(cells=(6,), rough_fits=0, refinements=(0,))
    expected, largest = match(*pair, settings), max(grid[0] for _, grid in standin_only.launches)
    standin_only.launches.clear()
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    standin_only.reported_free = 1 << 30
    memory = getattr(standin_only, heap)
    memory.capacity = memory.used + (64 * 96 * 68 if heap == "device" else 0) + 10_000
    assert match(*pair, settings).energy == pytest.approx(expected.energy, rel=1e-4)
    assert max(grid[0] for _, grid in standin_only.launches[16 * 2 :]) < largest


def test_a_volume_that_does_not_fit_is_refused(standin_only):
    standin_only.reported_free = 150_000
    with pytest.raises(InputError, match=r"cost volume.*MB on the GPU.*cpu backend"):
        quick(cost_volume=np.zeros((13, 32, 48), np.float32))


def test_device_memory_is_given_back(standin_only):
    quick()
    held = standin_only.device.used
    quick(cells=(5, 16))
    assert standin_only.device.used <= held


def test_cupy_arrays_are_accepted():
    import cupy

    pair = [cupy.empty(image.shape, image.dtype) for image in SMALL[:2]]
    for array, image in zip(pair, SMALL[:2], strict=True):
        array.set(image)
    assert match(*pair, QUICK).planes.tobytes() == quick().planes.tobytes()


def test_the_launcher_checks_what_cupy_does_not():
    import cupy

    from lestereo_gpu.backends.cuda.launcher import SCENE, Kernel

    kernel = Kernel("bilateral_filter")
    good = [np.zeros((), SCENE), cupy.empty((1, 8), np.int32), cupy.empty(8, np.float32), 1]
    for position, wrong in (
        (0, 1),
        (1, good[2]),
        (2, good[2][::2]),
        (2, np.zeros(8, "f4")),
        (3, 1.5),
    ):
        with pytest.raises(TypeError, match="expected"):
            kernel.launch((1, 1, 1), 256, [*good[:position], wrong, *good[position + 1 :]])
    for grid, threads, arguments in (
        ((0, 1, 1), 256, good),
        ((1, 70000, 1), 256, good),
        ((1, 1, 1), 2048, good),
        ((1, 1, 1), 256, good[:3]),
    ):
        with pytest.raises(ValueError, match=r"grid|block|shorter|longer"):
            kernel.launch(grid, threads, arguments)


def test_auto_tests_a_device_once(monkeypatch):
    from lestereo_gpu.backends.cuda import selftest

    calls, original = [], selftest.compare_with_cpu
    monkeypatch.setattr(selftest, "compare_with_cpu", lambda device: calls.append(original(device)))
    assert [quick(backend="auto").backend for _ in range(2)] == ["cuda", "cuda"]
    assert len(calls) == 1


def test_auto_falls_back_loudly_when_the_costs_are_wrong(monkeypatch):
    from lestereo_gpu.backends.cuda import selftest

    original = selftest.device_costs
    monkeypatch.setattr(selftest, "device_costs", lambda *a: [c * np.nan for c in original(*a)])
    with pytest.warns(StereoWarning, match="gpu-unusable.*differ from the CPU"):
        assert quick(backend="auto").backend == "cpu"
    assert invoke("doctor").status == 1


def test_a_broken_driver_is_explained(monkeypatch):
    import cupy

    def too_old():
        raise cupy.cuda.runtime.CUDARuntimeError(35)

    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", too_old)
    with pytest.warns(StereoWarning, match="InsufficientDriver"):
        assert quick(backend="auto").backend == "cpu"
    with pytest.raises(RunError, match="InsufficientDriver"):
        quick()


def test_a_device_can_be_picked(standin_only):
    quick(device=1)
    assert {device for device, _ in standin_only.launches} == {1}
    with pytest.raises(InputError, match="no GPU 2"):
        quick(device=2)


def test_a_batch_gets_a_matcher_for_every_gpu(standin_only, tmp_path):
    from lestereo_gpu.batch.local import local_matchers

    matchers = local_matchers(Settings(workers=4)).all
    assert [(m.settings.device, m.settings.workers) for m in matchers] == [(0, 2), (1, 2)]
    standin_only.devices = 1  # the stand-in runs one thread's kernels at a time
    for name in "ab":
        write_pair(tmp_path / "in" / name, *SMALL[:2])
    ended = succeed("batch", tmp_path / "in", "--out", tmp_path / "out", "--preset", "fast")
    assert "using GPU 0" in ended.err
    assert "2 done" in ended.out


def test_a_pair_of_a_batch_runs_on_the_gpu_of_its_matcher(standin_only, tmp_path):
    write_pair(tmp_path / "a", *SMALL[:2])
    matchers = Matchers([Matcher(QUICK.replace(device=1))])
    entry, options = Entry("a", str(tmp_path / "a")), Options(QUICK, "balanced", ())
    assert process(entry, tmp_path / "out", options, matchers).status == "done"
    matchers.close()
    assert {device for device, _ in standin_only.launches} == {1}


def test_doctor():
    report = succeed("doctor").out
    for name in ("device 0", "driver", "NVRTC", "instruction set", "workers", "passed"):
        assert name in report
    assert "no GPU 99" in refuse("doctor", "--device", "99")
