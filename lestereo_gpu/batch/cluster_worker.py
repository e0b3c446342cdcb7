"""A batch on Dask distributed: the worker's side, with its one warm Matcher."""

import contextlib
import os
import tempfile
import threading
import warnings
from pathlib import Path
from typing import IO

from lestereo_gpu.backends.choice import usable_devices
from lestereo_gpu.backends.cuda.device import uuid
from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.batch.task import Matchers, Outcome, process
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.matching.job import Options
from lestereo_gpu.matching.matcher import Matcher
from lestereo_gpu.runtime.machine import usable_cores
from lestereo_gpu.settings import Settings

_lock = threading.Lock()
_warm: dict[Settings, Matchers] = {}
_claims: dict[int, IO[str]] = {}  # an open, locked file for the GPU that this process has taken


def process_on_worker(entry: Entry, out: Path, options: Options) -> Outcome:
    with _lock:
        if options.settings not in _warm:
            warnings.simplefilter("ignore", StereoWarning)  # the client shows them
            while _warm:
                with _warm.popitem()[1].borrowed() as matcher:
                    matcher.close()
            _warm[options.settings] = Matchers([Matcher(_own_share(options.settings))])
        matchers = _warm[options.settings]
    return process(entry, out, options, matchers)


def _own_share(settings: Settings) -> Settings:
    from distributed import get_worker

    workers = settings.workers or min(get_worker().state.nthreads, usable_cores())
    devices = usable_devices(settings)
    return settings.replace(workers=workers, device=claim_device(devices) if devices else None)


def claim_device(devices: list[int]) -> int:
    """A GPU that no other worker on this host has. The system frees it when the process ends."""
    if len(devices) > 1 and not _claims and os.name == "posix":
        import fcntl

        for device in devices:
            path = Path(tempfile.gettempdir()) / f"lestereo-gpu-{os.getuid()}-{uuid(device)}.lock"
            with contextlib.suppress(OSError), contextlib.ExitStack() as cleanup:
                file = cleanup.enter_context(path.open("a"))
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                cleanup.pop_all()
                _claims[device] = file
                break
    return next((d for d in _claims if d in devices), devices[os.getpid() % len(devices)])
