"""A batch whose pairs are frames, each of which starts from the one before.

A result depends on the frames since the last restart, and on nothing else. A worker that lacks the
frame before, as after a resume or another's death, matches those again without writing them.
"""

import contextlib
import re
import threading
from collections.abc import Callable, Iterator, Sequence

from lestereo_gpu.batch.listing import Entry
from lestereo_gpu.stages.sequence import RESTART, TemporalState

Step = Callable[[Entry, TemporalState | None], TemporalState | None]


def in_natural_order(entries: Sequence[Entry]) -> list[Entry]:
    """Sorted by name, with frame 9 before frame 10."""

    def numbered(entry: Entry) -> list[int | str]:
        return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"([0-9]+)", entry.name))]

    return sorted(entries, key=numbered)


def as_sequence(entries: list[Entry], by_name: bool) -> list[Entry]:
    """Gives each entry its earlier frames. `by_name` sorts them first."""
    frames = in_natural_order(entries) if by_name else entries
    return [
        entry._replace(before=tuple(frames[number - number % RESTART : number]))
        for number, entry in enumerate(frames)
    ]


class FrameChain:
    """Hands each frame on to the next, among the threads of one worker."""

    def __init__(self) -> None:
        self._change, self._expected = threading.Condition(), list[Entry]()
        self._latest: dict[Entry, TemporalState | None] = {}

    @contextlib.contextmanager
    def expecting(self, entry: Entry) -> Iterator[Callable[[TemporalState | None], None]]:
        """Later frames wait until this one has ended, or is given to the function yielded."""
        plain, is_open = entry._replace(before=()), True

        def close() -> None:
            nonlocal is_open
            if is_open:
                self._expected.remove(plain)
                is_open = False
                self._change.notify_all()

        def hand_on(frame: TemporalState | None) -> None:
            with self._change:
                self._latest[plain] = frame
                while len(self._latest) > 2:  # two runs may overlap at a restart
                    del self._latest[next(iter(self._latest))]
                close()

        with self._change:
            self._expected.append(plain)
        try:
            yield hand_on
        finally:
            with self._change:
                close()

    def frame_before(self, entry: Entry, step: Step) -> TemporalState | None:
        """`step` matches a frame that is missing."""
        with self._change:
            self._change.wait_for(lambda: not set(entry.before) & set(self._expected))
            known = [n for n, earlier in enumerate(entry.before) if earlier in self._latest]
            frame = self._latest.pop(entry.before[known[-1]]) if known else None
        for earlier in entry.before[known[-1] + 1 if known else 0 :]:
            frame = step(earlier, frame)
        return frame
