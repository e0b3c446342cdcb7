"""Whole runs on the CUDA backend, with either kind of cut."""

import gc
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import record, succeed
from scenes import bad_fraction, render, slanted, write_pair

from lestereo_gpu import Matcher, RunError, Settings, match
from lestereo_gpu.expansion.cpu import host_cuts
from lestereo_gpu.expansion.cpu.pool import Pool
from lestereo_gpu.expansion.cuda import tiling
from lestereo_gpu.settings import PRESETS

SMALL = render(slanted, 32, 48)
QUICK = Settings(
    backend="cuda", max_disparity=12, pool="threads", cells=(8,), radius=2, postprocess=False
)


def quick(**changes):
    return match(*SMALL[:2], QUICK, **changes)


@pytest.fixture(params=["device", "host"])
def cuts(request):
    return request.param


@pytest.fixture
def tested(standin_only):
    """The stand-in, after the self-tests."""
    quick(cuts="device"), quick(cuts="host")
    gc.collect()  # or earlier tests' arrays might be freed in the middle of this one
    standin_only.reset()
    return standin_only


def largest_batch(gpu):
    """Of unary costs, in the last launches. It forgets them."""
    grids = [grid for _, grid, name in gpu.launches if name == "guided_filter"]
    gpu.launches.clear()
    return max(grid[0] for grid in grids[-8:])


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_reaches_the_cpus_energy(cuts, preset):
    left, right, truth = render(slanted, 40, 56)
    changes = {"iterations": 3, "radius": 4, "ransac": 1} if preset.startswith("le") else {}
    if preset == "le-v3":
        changes |= {"cost": "mccnn-fast", "cells": ("8%", "20%")}
    on_cpu, on_gpu = (
        match(left, right, preset=preset, max_disparity=14, workers=2, **changes, **where)
        for where in ({"backend": "cpu"}, {"backend": "cuda", "cuts": cuts})
    )
    assert (on_gpu.backend, on_gpu.cuts, on_gpu.device["bounded_cuts"]) == ("cuda", cuts, 0)
    assert on_gpu.energy == pytest.approx(on_cpu.energy, rel=0.03 if "le-" in preset else 0.01)
    assert bad_fraction(on_gpu.disparity, truth) < bad_fraction(on_cpu.disparity, truth) + 0.01
    assert np.mean(abs(on_gpu.right_disparity - on_cpu.right_disparity) > 0.5) < 0.05


def test_missing_pixels_are_left_out_as_on_the_cpu(cuts):
    left, right, truth = render(slanted, 40, 56)
    mask = np.hypot(*(np.indices(truth.shape) - 24)) > 9
    on_cpu, on_gpu = (
        match(left, right, max_disparity=14, mask_left=mask, mask_right=mask, **where)
        for where in ({"backend": "cpu"}, {"backend": "cuda", "cuts": cuts, "pool": "threads"})
    )
    assert on_gpu.energy == pytest.approx(on_cpu.energy, rel=0.01)
    assert not on_gpu.valid[~mask].any()
    assert np.mean(on_gpu.valid == on_cpu.valid) > 0.97


@pytest.mark.parametrize("way", [{"cells": (17, 5)}, {"levels": Settings().levels}])
def test_one_seed_gives_the_same_bytes_in_every_order(standin_only, way):
    def planes(order):
        standin_only.order = order
        result = quick(**way, postprocess=True, warmup=1)
        return result.planes.tobytes(), result.right_disparity.tobytes(), result.energy

    assert planes(0) == planes(1) == planes(2) == planes(3)


@pytest.mark.parametrize(("left", "right"), [(1, None), (2, 1), (0, 2)])
def test_both_views_together_give_what_each_gives_alone(tested, monkeypatch, left, right):
    from lestereo_gpu.expansion.cuda.device_cuts import DeviceOptimizer

    changes = {"postprocess": True, "iterations": left, "right_iterations": right}
    together, streams = quick(**changes), tested.most_streams_busy
    monkeypatch.setattr(DeviceOptimizer, "takes_both", lambda *_: False)
    alone = quick(**changes)
    assert together.planes.tobytes() == alone.planes.tobytes()
    assert together.right_disparity.tobytes() == alone.right_disparity.tobytes()
    assert [step["energy"] for step in together.trace] == [step["energy"] for step in alone.trace]
    assert streams == 2 and together.device["waits"] <= alone.device["waits"]


def test_the_counts_are_the_stand_ins_own(tested, cuts, tmp_path):
    left, right = write_pair(tmp_path, *SMALL[:2])
    flags = "--backend", "cuda", "--cuts", cuts, "--pool", "threads", "--out", tmp_path / "out"
    succeed("run", "--left", left, "--right", right, *flags)
    found = record(tmp_path / "out")
    assert found["cuts"] == cuts
    assert found["device"] == {**tested.counts, "bounded_cuts": 0, "dropped_moves": 0}


def test_each_match_has_its_own_counts_without_the_self_test(cuts, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with Matcher(QUICK.replace(cuts=cuts)) as matcher:
        first, second = (matcher.match(*SMALL[:2]) for _ in range(2))
    assert first.device == second.device == pickle.loads(pickle.dumps(first)).device


def test_the_hosts_waits_do_not_depend_on_the_moves():
    few, many = (
        quick(postprocess=True, iterations=2, **changes).device
        for changes in ({}, {"cells": (8, 3), "refinements": (3,)})
    )
    assert many["launches"] > 2 * few["launches"]
    assert many["waits"] == few["waits"] <= 8
    assert many["bytes_from_device"] <= 32 * SMALL[2].size


def test_workers_pools_and_solvers_change_nothing():
    expected = quick(cuts="host", workers=1)
    found = quick(cuts="host", workers=3, pool="processes")
    assert found.planes.tobytes() == expected.planes.tobytes()
    theirs = quick(solver="pymaxflow")
    assert (theirs.cuts, theirs.energy) == ("host", pytest.approx(expected.energy, rel=2e-3))


def test_the_workers_cut_while_the_device_computes(tested, monkeypatch):
    from lestereo_gpu.expansion.cuda.streams import CudaCosts

    expected, pools, overlapped = quick(cuts="host", cells=(4,)), [], []
    bind, collect = Pool.bind, CudaCosts.collect
    monkeypatch.setattr(host_cuts, "_MIN_FLOATS", 1)
    monkeypatch.setattr(Pool, "bind", lambda *a: pools.append(a[0]) or bind(*a))
    monkeypatch.setattr(
        CudaCosts, "collect", lambda *a: overlapped.append(pools[0]._unanswered) or collect(*a)
    )
    assert quick(cuts="host", cells=(4,)).energy == pytest.approx(expected.energy, rel=1e-3)
    assert np.mean(overlapped) > 0.8
    assert tested.most_streams_busy == 2


def test_the_watchdog_bounds_a_batch(tested, monkeypatch, cuts):
    expected = quick(cuts=cuts, cells=(4,), postprocess=True)
    assert largest_batch(tested) > 1
    monkeypatch.setattr(tiling, "_MAX_OPERATIONS", 1)
    found = quick(cuts=cuts, cells=(4,), postprocess=True)
    assert found.planes.tobytes() == expected.planes.tobytes()
    assert largest_batch(tested) == 1


@pytest.mark.parametrize(
    ("cuts", "heap", "room"),
    [("host", "device", 18_000), ("host", "pinned", 28_000), ("device", "device", 300_000)],
)
def test_running_short_of_memory_shrinks_the_batches(tested, monkeypatch, cuts, heap, room):
    from lestereo_gpu.expansion.cuda.unary import DeviceUnary

    pair, memory, load = render(slanted, 64, 96)[:2], getattr(tested, heap), DeviceUnary.__init__
    settings = QUICK.replace(cuts=cuts, cells=(6,), rough_fits=0, cost="color", neighbors=8)
    expected, largest = match(*pair, settings), largest_batch(tested)
    if cuts == "host":
        tested.reported_free = 1 << 30  # it must also cope where the GPU claims more than it has

    def load_and_run_short(self, device, *arguments):
        load(self, device, *arguments)
        device.stream.close()
        memory.capacity = memory.used + room

    monkeypatch.setattr(DeviceUnary, "__init__", load_and_run_short)
    assert match(*pair, settings).planes.tobytes() == expected.planes.tobytes()
    assert largest_batch(tested) < largest


def test_device_memory_is_given_back(tested, cuts):
    held = tested.device.used, tested.pinned.used
    quick(cuts=cuts, cells=(5, 16))
    assert (tested.device.used, tested.pinned.used) <= held


def test_a_cancelled_match_leaves_the_matcher_usable():
    def cancel(stage, fraction):
        if stage == "left view" and fraction > 0.5:
            matcher.cancel()

    with Matcher(QUICK) as matcher:
        with pytest.raises(RunError, match="cancelled"):
            matcher.match(*SMALL[:2], progress=cancel)
        assert matcher.match(*SMALL[:2]).planes.tobytes() == quick().planes.tobytes()


def test_the_launcher_checks_what_cupy_does_not():
    import cupy

    from lestereo_gpu.device.launcher import Kernel
    from lestereo_gpu.device.structs import STRUCTS, LaunchShape

    kernel, blocks = Kernel("bilateral_filter", 48 << 10), LaunchShape(256)
    good = [np.zeros((), STRUCTS[name]) for name in ("Cost", "Guide")]
    good += [cupy.empty((1, 8), np.int32), cupy.empty(8, np.float32), 1]
    wrongs = (0, 1), (2, good[3]), (3, good[3][::2]), (3, np.zeros(8, "f4")), (4, 1.5)
    for position, wrong in wrongs:
        with pytest.raises(TypeError, match="expected"):
            kernel.bind(blocks, [*good[:position], wrong, *good[position + 1 :]])(1)
    for count, *binding in (
        (0, blocks, good),
        (1, blocks._replace(grid_y=70000), good),
        (1, blocks._replace(threads=2048), good),
        (1, blocks._replace(shared_bytes=49 << 10), good),
        (1, blocks, good[:4]),
    ):
        with pytest.raises(ValueError, match=r"grid|block|shorter|longer"):
            kernel.bind(*binding)(count)


def test_the_real_command_runs_on_the_stand_in_with_no_home(tmp_path):
    (tmp_path / "home").touch()  # not even root can make a folder in a file
    left, right = write_pair(tmp_path, *SMALL[:2])
    command = [sys.executable, Path(__file__).parents[1] / "standin", "run", "--backend", "cuda"]
    environment = {"PATH": os.environ["PATH"], "HOME": tmp_path / "home", "TMPDIR": tmp_path}
    subprocess.run(
        [*command, "--left", left, "--right", right], cwd=tmp_path, env=environment, check=True
    )
    assert record(tmp_path / "lestereo-out")["cuts"] == "device"
    assert list(tmp_path.glob("lestereo-gpu-*/passed-device-*"))
