"""Batches on a real Dask scheduler with two worker processes, all on loopback."""

import json
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest
from commands import invoke, record, refuse, start, statuses, succeed, wait_until
from distributed import Client
from scenes import film, make_pairs, write_film

NAMES = [f"p{n:02}" for n in range(10)]
SLOW = "--iterations", 15, "--max-disparity", 14


# What a member of the cluster runs as it starts, to give it a fault.
NO_PACKAGE = "import sys; sys.modules['lestereo_gpu'] = None"
OTHER_VERSION = "import lestereo_gpu; lestereo_gpu.__version__ = '0.0.1'"
NO_EXTRA = "import sys; sys.modules['onnxruntime'] = None"
DIES_OF_P03 = """
import os
from lestereo_gpu.matching.job import Job
Job.load = lambda job, load=Job.load: os._exit(1) if job.out.name == "p03" else load(job)
"""


@pytest.fixture
def launch(tmp_path):
    file, processes = tmp_path / "scheduler.json", []

    def dask(role, fault, *arguments):
        command = [sys.executable, "-P", "-m", f"distributed.cli.dask_{role}", *arguments]
        command += ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        if fault:
            (script := tmp_path / f"fault{len(processes)}.py").write_text(fault)
            command += ["--preload", script]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    def launch(*workers, scheduler=""):
        dask("scheduler", scheduler, "--port", "0")
        for fault in workers:
            dask("worker", fault, "--nthreads", "1", "--no-nanny")
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with Client(address) as client:
            wait_until(lambda: len(client.nthreads()) == len(workers))
        source, out = make_pairs(tmp_path / "in", NAMES), tmp_path / "out"
        command = "batch", source, "--out", out, "--scheduler", address, *SLOW
        return SimpleNamespace(
            processes=processes, source=source, out=out, command=command, address=address
        )

    yield launch
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(launch):
    return launch("", "")


def finished(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("*/run.json")}


def test_a_killed_worker_loses_no_pair_and_results_are_those_of_run(cluster, tmp_path):
    with start(*cluster.command) as batch:
        wait_until(lambda: len(finished(cluster.out)) >= 2)
        cluster.processes[1].kill()
        assert len(finished(cluster.out)) < len(NAMES)
        log = batch.communicate(timeout=200)[1]
    assert batch.returncode == 0, log
    assert sorted(statuses(cluster.out)) == NAMES
    for name in NAMES:
        left, right = (cluster.source / side / f"{name}.png" for side in ("left", "right"))
        succeed("run", "--left", left, "--right", right, "--out", tmp_path / "one", *SLOW)
        assert record(cluster.out / name)["files"] == record(tmp_path / "one")["files"]


def test_a_restarted_client_redoes_no_finished_pair(cluster):
    with start(*cluster.command) as batch:
        wait_until(lambda: len(finished(cluster.out)) >= 3)
        batch.kill()
    before = finished(cluster.out)
    assert len(before) < len(NAMES)
    succeed(*cluster.command)
    assert finished(cluster.out).items() >= before.items()
    assert len(finished(cluster.out)) == len(NAMES)


def test_a_scheduler_that_dies_ends_the_batch(cluster):
    with start(*cluster.command) as batch:
        wait_until(lambda: finished(cluster.out))
        cluster.processes[0].kill()
        log = batch.communicate(timeout=200)[1]
    assert batch.returncode == 1
    assert "run the command again" in log.splitlines()[-1]
    assert "Traceback" not in log


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as silent:  # ours, and not listening
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        line = refuse(
            "batch", make_pairs(tmp_path, "a"), "--out", tmp_path / "out", "--scheduler", address
        )
    assert f"no Dask scheduler answers at {address}" in line


def test_workers_that_lack_something_are_named_once_and_lose_no_pair(launch):
    cluster = launch("", NO_EXTRA, NO_PACKAGE, OTHER_VERSION)
    ended = succeed(*cluster.command, "--cost", "mccnn-fast", "--iterations", 1)
    assert "10 done" in ended.out
    for cause in ("[mccnn]", "cannot import the package", "has version 0.0.1"):
        (line,) = (line for line in ended.err.splitlines() if cause in line)
        assert "the worker at tcp://127.0.0.1" in line


@pytest.mark.parametrize(
    ("worker", "scheduler", "who"), [(NO_PACKAGE, "", "worker"), ("", OTHER_VERSION, "scheduler")]
)
def test_a_cluster_without_the_package_is_refused(launch, worker, scheduler, who):
    line = refuse(*launch(worker, scheduler=scheduler).command)
    assert f"the {who} at tcp://" in line
    assert "install lestereo-gpu" in line


def test_a_pair_that_kills_its_worker_takes_no_other_with_it(launch):
    cluster = launch(*[DIES_OF_P03] * 3)
    ended = invoke(*cluster.command)
    assert ended.status == 1
    assert ", 1 failed" in ended.out
    assert {path.parent.name for path in finished(cluster.out)} == set(NAMES) - {"p03"}


def test_after_ctrl_c_the_tasks_stop_and_write_nothing(cluster):
    def busy():
        return sum(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

    with (
        Client(cluster.address) as client,
        start(*cluster.command, "--iterations", 1000, "--cells", "1,2,3") as batch,
    ):
        wait_until(lambda: busy() == 2)
        batch.send_signal(signal.SIGINT)
        batch.communicate(timeout=60)
        wait_until(lambda: not busy())
    assert batch.returncode == 130
    assert not finished(cluster.out)


def test_a_sequence_has_the_same_bytes_when_a_worker_dies(cluster, tmp_path):
    source, flags = write_film(tmp_path / "film", film(36, 48, 80, 0.3)), ("--sequence", *SLOW)
    with start("batch", source, *cluster.command[2:6], *flags) as batch:
        wait_until(lambda: len(finished(cluster.out)) >= 6)
        cluster.processes[1].kill()
        batch.communicate(timeout=120)
    assert batch.returncode == 0
    succeed("batch", source, "--out", tmp_path / "here", *flags)
    for number in range(36):
        theirs, ours = (record(out / f"f{number}") for out in (cluster.out, tmp_path / "here"))
        assert theirs["files"] == ours["files"]
