"""The pool of worker processes, and the loop that each of them runs.

Workers are fresh interpreters that import this module alone. They need no `__main__` guard in the
caller's script, and they inherit no CUDA state.
"""

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from typing import Any

import numpy as np

from lestereo_gpu.errors import RunError
from lestereo_gpu.expansion.cpu.pool import Pool
from lestereo_gpu.expansion.cpu.shared_memory import Arena
from lestereo_gpu.expansion.cpu.workspace import Worker, Workspace

_DONE, _FAILED = b".", b"!"  # a worker's answer; a failure goes on with its cause
_BOOT = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"from {__name__} import serve; serve(sys.argv[2])"
)


class ProcessPool(Pool):
    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._arena = Arena()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._finalizer = weakref.finalize(self, _end, os.getpid(), self._processes, self._arena)
        try:
            for _ in range(workers):
                self._processes.append(self._spawn())
        except BaseException:
            self.close()
            raise

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        return self._arena.zeros(shape, dtype)

    def share(self, array: np.ndarray) -> np.ndarray:
        return self._arena.share(array)

    def release(self) -> None:
        super().release()
        self._arena.reset()

    def close(self) -> None:
        self._space = None
        self._finalizer()

    def _spawn(self) -> subprocess.Popen[bytes]:
        path = json.dumps(sys.path, default=str)
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, path, self._arena.handle],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=() if sys.platform == "win32" else (int(self._arena.handle),),
            start_new_session=True,  # Ctrl-C is the parent's to handle
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )

        pool = weakref.ref(self)

        def stop_the_rest() -> None:
            process.wait()
            if alive := pool():
                alive.stop()

        threading.Thread(target=stop_the_rest, daemon=True).start()
        return process

    def _bind(self, space: Workspace | None) -> None:
        self._start("bind", (self._arena.dumps(space),))
        self._wait()

    def _start(self, method: str, arguments: tuple[Any, ...]) -> None:
        call = pickle.dumps((method, arguments))
        for process in self._processes:
            assert process.stdin is not None
            try:
                process.stdin.write(call)
                process.stdin.flush()
            except OSError:
                raise _exit_error(process) from None

    def _wait(self) -> None:
        for process in self._processes:
            assert process.stdout is not None
            try:
                if process.stdout.read(1) != _DONE:
                    raise RunError(f"a worker process failed: {pickle.load(process.stdout)}")
            except (EOFError, OSError, pickle.UnpicklingError):
                raise _exit_error(process) from None


def _exit_error(process: subprocess.Popen[bytes]) -> RunError:
    return RunError(
        f"worker process {process.pid} ended with status {process.wait()}; "
        "if the system killed it, the machine may be short of memory"
    )


def _end(owner: int, processes: list[subprocess.Popen[bytes]], arena: Arena) -> None:
    """Kills the workers. It also runs at the exit of a forked child, which must not."""
    if os.getpid() != owner:
        return
    for process in processes:
        process.kill()
    for process in processes:
        with contextlib.suppress(OSError), process:  # closes its pipes and waits
            pass
    arena.close()


def serve(handle: str) -> None:
    """Answer the parent's calls until its pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    calls, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # a stray print must not end up among the answers
    arena, worker = Arena(handle), None
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            method, arguments = pickle.load(calls)
            answer = _DONE
            try:
                if method == "bind":
                    space = arena.loads(*arguments)
                    worker = Worker(space) if space else None
                else:
                    getattr(worker, method)(*arguments)
            except Exception as error:
                answer = _FAILED + pickle.dumps(f"{type(error).__name__}: {error}")
            answers.write(answer)
