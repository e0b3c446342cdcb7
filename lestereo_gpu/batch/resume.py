"""Whether a batch's pair is done already: would this command have made the stored result?

The command is replayed on the preset that the result was made with. So a new setting or a retuned
preset redoes nothing, and an option that differs always does.
"""

import contextlib
import dataclasses
import hashlib
import json
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.errors import InputError
from lestereo_gpu.matching.job import Job, Options
from lestereo_gpu.results.folder import file_hash, read_whole_record
from lestereo_gpu.settings import PLACEMENT, Settings
from lestereo_gpu.stages.sequence import RESTART

# Files count by their content. The rest says where or whether to run, or counts as settings.
_UNHASHED = {"calibration", "volumes", "mccnn_weights", *PLACEMENT}
_UNHASHED |= {"redo", "settings", "preset", "named", "export"}
_FIRST_OPTIONS = ("save", "unit", "focal", "baseline", "rectify", "truth_scale")


class Hashes:
    """Remembers the input hashes of recent pairs, since a frame's count in later frames too."""

    def __init__(self) -> None:
        self._known, self._turn = dict[str, list[str]](), threading.Lock()

    def of(self, entry: Entry, job: Job) -> list[str]:
        hashes = _hashes(job)
        with self._turn:
            self._known[entry.name] = hashes
            if len(self._known) > 4 * RESTART:
                del self._known[next(iter(self._known))]
        return hashes

    def of_earlier(self, entry: Entry, make_job: Callable[[Entry], Job]) -> str:
        try:
            return "".join(self._known.get(entry.name) or self.of(entry, make_job(entry)))
        except InputError:
            return "unreadable"


def _hashes(job: Job) -> list[str]:
    paths = job.files.all()
    if weights := job.options.settings.mccnn_weights:
        paths.append(Path(weights))
    files = job.files
    frames = [*filter(None, files.views())] if files.frames else []  # a whole video would take long
    hashes = [file_hash(path) for path in paths[len(frames) :]]
    hashes += [hashlib.sha256(frame.pixels.tobytes()).hexdigest() for frame in frames]
    return hashes + [text for text in (files.max_disparity, files.camera_info) if text]


def find_stored_run(job: Job, hashes: list[str]) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """The stored run.json if the pair is done, and the keys by which a new one will be known."""
    options = job.options
    today = dataclasses.asdict(Settings.preset(options.preset))
    keys = {"preset": {options.preset: today}, "fingerprint": _fingerprint(options, today, hashes)}
    if not options.redo and (record := read_whole_record(job.out)):
        with contextlib.suppress(AttributeError, TypeError):  # an edited record
            then = (record.get("preset") or _first_presets()).get(options.preset, today)
            if record.get("fingerprint") == _fingerprint(options, then, hashes):
                return record, keys
    return None, keys


def _fingerprint(options: Options, preset: dict[str, Any], hashes: list[str]) -> str:
    values = dataclasses.asdict(options.settings)
    settings = preset | {name: values[name] for name in options.named}
    # An option that 0.1.0 lacked counts only when it is set.
    given: dict[str, Any] = {
        field.name: value
        for field in dataclasses.fields(options)
        if field.name not in _UNHASHED
        if (value := getattr(options, field.name)) != field.default or field.name in _FIRST_OPTIONS
    }
    given["settings"] = {name: settings[name] for name in settings.keys() - _UNHASHED}
    # Of a mask, its content is in the hashes, and here only that it is there.
    return hashlib.sha256(
        json.dumps([given, hashes], sort_keys=True, default=bool).encode()
    ).hexdigest()


def _first_presets() -> dict[str, dict[str, Any]]:
    """The presets of release 0.1.0, which its records do not hold."""
    presets = json.loads(Path(__file__).with_name("first_presets.json").read_bytes())
    for name, changes in presets.items():
        presets[name] = presets[changes.pop("like", "balanced")] | changes
    return dict(presets)
