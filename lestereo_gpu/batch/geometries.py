"""One geometry for all of a batch's pairs that share a calibration.

Every worker decides it from the same few pairs, so it depends neither on the order of the work nor
on where a batch was resumed.
"""

import contextlib
import threading
from collections import defaultdict
from collections.abc import Callable

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.errors import InputError
from lestereo_gpu.matching.engine import decide_geometry
from lestereo_gpu.matching.job import Job
from lestereo_gpu.stages.geometry import Geometry


def with_references(entries: list[Entry], has_one_calibration: bool) -> list[Entry]:
    """Gives each entry the first, the middle and the last pair of its rig."""

    def rig(entry: Entry) -> tuple[str, ...]:
        return ("",) if has_one_calibration else (entry.calib, entry.right_calib, entry.camera_info)

    groups = defaultdict(list)
    for entry in entries:
        groups[rig(entry)].append(entry)
    references = {
        key: tuple(dict.fromkeys((group[0], group[len(group) // 2], group[-1])))
        for key, group in groups.items()
        if len(group) > 1 and (has_one_calibration or any(key))
    }
    return [entry._replace(references=references.get(rig(entry), ())) for entry in entries]


class Geometries:
    """What one worker has decided."""

    def __init__(self) -> None:
        self._turn, self._known = threading.Lock(), dict[tuple[Entry, ...], dict[str, Geometry]]()

    def of(self, entry: Entry, make_job: Callable[[Entry], Job]) -> dict[str, Geometry]:
        """The geometries of the entry's rig, as `Inputs` takes them. The first pair that proves one
        decides. If none does, the files stand as they are."""
        with self._turn:
            if entry.references not in self._known:
                self._known[entry.references] = self._decide(entry.references, make_job)
            return dict(self._known[entry.references])

    def _decide(
        self, references: tuple[Entry, ...], make_job: Callable[[Entry], Job]
    ) -> dict[str, Geometry]:
        unproven: dict[str, Geometry] = {}
        for reference in references:
            with contextlib.suppress(InputError):  # it will fail in its own turn too
                job = make_job(reference)
                key, geometry = decide_geometry(job.load()[0], job.options.settings)
                if geometry.is_proven or not geometry.warp:
                    return {key: geometry}
                unproven.setdefault(key, geometry)
        return unproven
