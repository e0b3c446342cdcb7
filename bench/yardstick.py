"""Times in yardsticks: one single-threaded, 64-disparity run of OpenCV's SGBM on the same pair.

Seconds drift on shared machines. The yardstick is sampled while the work runs, on the same core,
so that both meet the same noise.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2

from bench.context import Scene

COMMAND = [sys.executable, "-P", "-m", "lestereo_gpu"]


class Yardstick:
    def __init__(self, scene: Scene) -> None:
        self._pair = [image.copy() for image in scene.pair]
        self._matcher = cv2.StereoSGBM.create(0, 64, 3, P1=216, P2=864)
        self._matcher.compute(*self._pair)
        self._samples: list[float] = []

    def sample(self) -> None:
        threads = cv2.getNumThreads()
        cv2.setNumThreads(1)
        started = time.thread_time()
        self._matcher.compute(*self._pair)
        self._samples.append(time.thread_time() - started)
        cv2.setNumThreads(threads)

    @property
    def seconds(self) -> float:
        return statistics.mean(self._samples)


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float
    megabytes: float


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """For this thread, and the threads and processes that it starts."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def run_command(
    arguments: Sequence[object], yardstick: Yardstick | None = None, **environment: str
) -> Usage:
    """With a yardstick, the command shares one core with it, and its memory is watched."""
    command, quiet = [*COMMAND, *map(str, arguments)], subprocess.DEVNULL
    started, peak, ended, turn = time.perf_counter(), 0, 0, 0
    with one_core() if yardstick else contextlib.nullcontext():
        process = subprocess.Popen(
            command, env=os.environ | environment, stdout=quiet, stderr=quiet
        )
        while not ended:
            if yardstick:
                if turn % 25 == 0:
                    yardstick.sample()
                time.sleep(0.01)
                # The kernel's figure for an ended child includes what we held when it forked.
                peak, turn = max(peak, _peak_kilobytes(process.pid)), turn + 1
            ended, status, usage = os.wait4(process.pid, os.WNOHANG if yardstick else 0)
    wall = time.perf_counter() - started
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{process.args!r} ended with status {process.returncode}")
    return Usage(wall, usage.ru_utime + usage.ru_stime, peak / 1024)


def _peak_kilobytes(pid: int) -> int:
    with open(f"/proc/{pid}/status") as status:
        return next((int(line.split()[1]) for line in status if line.startswith("VmHWM")), 0)
