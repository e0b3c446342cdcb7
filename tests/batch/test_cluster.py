"""Batches on a real Dask scheduler with two worker processes, all on loopback."""

import json
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest
from commands import record, refuse, start, statuses, succeed, wait_until
from distributed import Client
from scenes import make_pairs

NAMES = [f"p{n:02}" for n in range(10)]
SLOW = "--iterations", 15, "--max-disparity", 14


@pytest.fixture
def cluster(tmp_path):
    def dask(*arguments):
        command = [
            sys.executable,
            "-P",
            "-m",
            "distributed.cli.dask_" + arguments[0],
            *arguments[1:],
        ]
        shared = "--scheduler-file", "scheduler.json", "--host", "127.0.0.1", "--no-dashboard"
        local = "--dashboard-address", "127.0.0.1:0"
        return subprocess.Popen(
            [*command, *shared, *local], cwd=tmp_path, stderr=subprocess.DEVNULL
        )

    file, processes = tmp_path / "scheduler.json", [dask("scheduler", "--port", "0")]
    try:
        processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        source, out = make_pairs(tmp_path / "in", NAMES), tmp_path / "out"
        command = "batch", source, "--out", out, "--scheduler", address, *SLOW
        yield SimpleNamespace(processes=processes, source=source, out=out, command=command)
    finally:
        for process in processes:
            process.kill()
            process.wait()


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
