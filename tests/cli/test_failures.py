"""Interruptions and faults end a run cleanly, and leave earlier results as they were."""

import errno
import os
import resource
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from commands import invoke, start, succeed, wait_until
from scenes import png_claiming

from lestereo_gpu.expansion.cpu.processes import ProcessPool


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("pool", "victim", "number", "status"),
    [
        ("threads", "parent", signal.SIGINT, 130),
        ("processes", "parent", signal.SIGINT, 130),
        ("processes", "parent", signal.SIGTERM, 130),
        ("processes", "parent", signal.SIGKILL, -9),
        ("processes", "worker", signal.SIGKILL, 1),
    ],
)
def test_a_signal_ends_the_run(pair_flags, tmp_path, pool, victim, number, status):
    succeed("run", *pair_flags)
    earlier, segments = contents(tmp_path / "out"), set(os.listdir("/dev/shm"))
    endless = "--preset", "le-bf", "--iterations", 1000, "--ransac", 100, "--max-disparity", 16
    with start(
        "run", *pair_flags, *endless, "--pool", pool, "--workers", 2, "--backend", "cpu"
    ) as run:
        next(line for line in run.stderr if "left view" in line)
        workers = psutil.Process(run.pid).children()
        assert len(workers) == (2 if pool == "processes" else 0)
        wait_until(lambda: all(worker.cpu_times().user > 0.5 for worker in workers))
        (workers[1] if victim == "worker" else run).send_signal(number)
        log = run.communicate(timeout=60)[1]
    assert run.returncode == status
    assert "Traceback" not in log
    assert victim == "parent" or "worker process" in log
    wait_until(lambda: all(map(gone, workers)))
    assert contents(tmp_path / "out") == earlier
    assert not {
        name for name in set(os.listdir("/dev/shm")) - segments if not name.startswith("sem.")
    }


def test_a_full_disk_keeps_the_earlier_result(pair_flags, tmp_path, monkeypatch):
    succeed("run", *pair_flags)
    earlier, room = contents(tmp_path / "out"), iter([True, True, False])

    def fsync(descriptor):
        if not next(room):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    ended = invoke("run", *pair_flags, "--seed", 1)
    assert ended.status == 1
    assert "No space left" in ended.err.splitlines()[-1]
    assert contents(tmp_path / "out") == earlier


@pytest.mark.parametrize(("side", "cause"), [(32_000, "limit"), (9_000, "GB of memory")])
def test_refusals_under_a_memory_cap(tmp_path, side, cause):
    (tmp_path / "huge.png").write_bytes(png_claiming(side, side))

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))

    run = start("run", "--left", "huge.png", "--right", "huge.png", cwd=tmp_path, preexec_fn=cap)
    (line,) = run.communicate()[1].splitlines()
    assert run.returncode == 2
    assert cause in line


def test_workers_start_from_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import numpy as np, lestereo_gpu\n"
        "print('once')\n"
        "image = np.random.default_rng(0).random((30, 40))\n"
        "matcher = lestereo_gpu.Matcher(lestereo_gpu.Settings(pool='processes', max_disparity=4))\n"
        "print(matcher.match(image, np.roll(image, -2, 1)).disparity.shape)\n"
    )
    ended = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("once\n(30, 40)\n", "")


def test_no_array_crosses_a_pipe():
    pool = ProcessPool(1)
    with pytest.raises(KeyError):
        pool.bind(np.zeros(3))
    pool.close()
