"""Keeps a fork from coming while another thread is in BLAS or holds one of our locks.

Either would hang the parent or the child. The fork waits for such a stretch to end, so a stretch
must be short and must not call the user's code.
"""

import contextlib
import os
import threading
from collections.abc import Iterator

_change, _inside = threading.Condition(), list[int]()  # a thread's number for each open stretch


@contextlib.contextmanager
def delaying_forks() -> Iterator[None]:
    """A context, or a decorator."""
    with _change:
        _inside.append(threading.get_ident())
    try:
        yield
    finally:
        with _change:
            _inside.remove(threading.get_ident())
            _change.notify_all()


def _wait_for_others() -> None:
    _change.acquire()
    _change.wait_for(lambda: set(_inside) <= {threading.get_ident()})


if hasattr(os, "register_at_fork"):
    release = _change.release
    os.register_at_fork(before=_wait_for_others, after_in_parent=release, after_in_child=release)
