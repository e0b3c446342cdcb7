"""Memory shared with worker processes, and messages that refer to it.

The memory has no name in the file system, so it is not bound by the size of /dev/shm and cannot
outlive the processes, however they end.
"""

import io
import mmap
import os
import pickle
import sys
import tempfile
import uuid
from typing import Any, NamedTuple

import numpy as np


class Reference(NamedTuple):
    """Where an array lies: in the arena, or in a user's file that is mapped read-only."""

    path: str | None
    offset: int
    shape: tuple[int, ...]
    dtype: str


class Arena:
    """`handle` is a file descriptor that workers inherit, or on Windows a prefix for names."""

    def __init__(self, handle: str | None = None) -> None:
        self.handle = handle or self._create()
        self._used = 0
        self._references: dict[int, tuple[np.ndarray, Reference]] = {}

    @staticmethod
    def _create() -> str:
        if sys.platform == "win32":
            return f"lestereo-{uuid.uuid4().hex}"
        if hasattr(os, "memfd_create"):
            return str(os.memfd_create("lestereo"))
        with tempfile.TemporaryFile() as file:
            return str(os.dup(file.fileno()))

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        reference = Reference(None, self._used, shape, np.dtype(dtype).str)
        self._used += self._mapped_size(reference)
        if sys.platform != "win32" and os.fstat(int(self.handle)).st_size < self._used:
            os.ftruncate(int(self.handle), self._used)
        array = self.open(reference)
        array.fill(0)
        self._references[id(array)] = array, reference
        return array

    def share(self, array: np.ndarray) -> np.ndarray:
        if isinstance(array, np.memmap) and array.filename and array.mode == "r":
            whole: np.ndarray = array
            while isinstance(whole.base, np.ndarray):
                whole = whole.base
            offset = array.offset + array.ctypes.data - whole.ctypes.data
            reference = Reference(os.fspath(array.filename), offset, array.shape, array.dtype.str)
            self._references[id(array)] = array, reference
            return array
        copy = self.zeros(array.shape, array.dtype)
        copy[...] = array
        return copy

    def reset(self) -> None:
        """Forget all arrays. Their pages are used again by the next ones."""
        self._references.clear()
        if sys.platform != "win32":  # there, a name cannot be reused at another size
            self._used = 0

    def close(self) -> None:
        self._references.clear()
        if sys.platform != "win32":
            os.close(int(self.handle))

    def open(self, reference: Reference) -> np.ndarray:
        path, offset, shape, dtype = reference
        if path is not None:
            return np.memmap(path, dtype, "r", offset, shape)
        size = self._mapped_size(reference)
        if sys.platform == "win32":
            memory = mmap.mmap(-1, size, tagname=f"{self.handle}-{offset}")
        else:
            memory = mmap.mmap(int(self.handle), size, offset=offset)
        return np.ndarray(shape, dtype, memory)

    def dumps(self, message: object) -> bytes:
        """Arrays in the message travel as references. One that is not shared is a KeyError."""
        buffer, known = io.BytesIO(), self._references

        class Sender(pickle.Pickler):
            def persistent_id(self, value: object) -> Reference | None:
                return known[id(value)][1] if isinstance(value, np.ndarray) else None

        Sender(buffer).dump(message)
        return buffer.getvalue()

    def loads(self, message: bytes) -> Any:
        class Receiver(pickle.Unpickler):
            persistent_load = staticmethod(self.open)

        return Receiver(io.BytesIO(message)).load()

    @staticmethod
    def _mapped_size(reference: Reference) -> int:
        size = int(np.prod(reference.shape)) * np.dtype(reference.dtype).itemsize
        return (size // mmap.ALLOCATIONGRANULARITY + 1) * mmap.ALLOCATIONGRANULARITY
