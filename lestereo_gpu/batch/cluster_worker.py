"""A batch on Dask distributed: the worker's side, with its one warm Matcher."""

import contextlib
import os
import tempfile
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.task import Outcome, WorkerState, process
from lestereo_gpu.core.machine import usable_cores
from lestereo_gpu.device import discovery as gpu
from lestereo_gpu.errors import RunError, StereoWarning
from lestereo_gpu.matching.choice import choose_backend
from lestereo_gpu.matching.job import Options
from lestereo_gpu.matching.matcher import Matcher
from lestereo_gpu.settings import Settings

_lock = threading.Lock()
_warm: dict[Settings, Matcher] = {}
_states: dict[str, WorkerState] = {}  # of the latest batches
_claims: dict[int, IO[str]] = {}  # an open, locked file for each GPU that this process has taken


def process_on_worker(entry: Entry, out: Path, options: Options, batch: str) -> Outcome:
    from distributed import get_worker

    worker, settings = get_worker(), options.settings
    task = worker.state.tasks[worker.get_current_task()]
    with _lock:
        if settings not in _warm:
            warnings.simplefilter("ignore", StereoWarning)  # the client shows them
            while _warm:
                _warm.popitem()[1].close()
            workers = settings.workers or min(worker.state.nthreads, usable_cores())
            _warm[settings] = Matcher(
                settings.replace(workers=workers, device=own_device(settings))
            )
            _states.clear()
        if batch not in _states:  # files may have changed since another batch
            while len(_states) > 1:
                del _states[next(iter(_states))]
            _states[batch] = WorkerState(_warm[settings])
        state = _states[batch]

    def is_wanted() -> bool:
        """Dask cannot stop a thread. It only marks the task, once its client has gone."""
        return bool(task.state == "executing")

    return process(entry, out, options, state, lambda: not is_wanted(), is_wanted)


def own_device(settings: Settings) -> int | None:
    """A GPU that works. None leaves it to the Matcher to say why there is none."""
    with contextlib.suppress(RunError):
        for device in (
            () if settings.backend == "cpu" else _claim_in_order(gpu.candidates(settings.device))
        ):
            with contextlib.suppress(RunError):
                return choose_backend(settings.replace(device=device)).gpu_number
    return settings.device


def _claim_in_order(devices: list[int]) -> Iterator[int]:
    """Yields first the GPUs that no other worker on this host has. Each is claimed before it is
    opened, since even a test takes memory on a card, or all of it in exclusive mode."""
    yield from filter(_claim, sorted(devices, key=lambda device: device not in _claims))
    shared, first = [device for device in devices if device not in _claims], os.getpid()
    yield from (shared[(first + step) % len(shared)] for step in range(len(shared)))


def _claim(device: int) -> bool:
    """The system frees it when the process ends."""
    if device not in _claims and os.name == "posix":
        import fcntl

        path = Path(tempfile.gettempdir()) / f"lestereo-gpu-{os.getuid()}-{gpu.uuid(device)}.lock"
        with contextlib.suppress(OSError), contextlib.ExitStack() as cleanup:
            file = cleanup.enter_context(path.open("a"))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            cleanup.pop_all()
            _claims[device] = file
    return device in _claims
