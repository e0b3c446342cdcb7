"""Whether a batch's pair is done already."""

import dataclasses
import hashlib
import json
from pathlib import Path

from lestereo_gpu.matching.job import Job
from lestereo_gpu.results.folder import file_hash

_WHERE_IT_RUNS = ("backend", "device", "workers", "pool")


def fingerprint_of(job: Job) -> str:
    """Changes with the inputs' content and the options, but not with where they are run."""
    options = dataclasses.asdict(job.options)
    for name in _WHERE_IT_RUNS:
        del options["settings"][name]
    del options["calibration"], options["volumes"]
    paths = job.files.all()
    if weights := options["settings"].pop("mccnn_weights"):
        paths.append(Path(weights))
    hashes = [file_hash(path) for path in paths]
    return hashlib.sha256(json.dumps([options, hashes], sort_keys=True).encode()).hexdigest()
