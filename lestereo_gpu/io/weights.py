"""Reads MC-CNN weights from a PyTorch checkpoint or a .npz file, without running code from it."""

import importlib.util
import io
import math
import pickle
import zipfile
from collections import OrderedDict
from pathlib import Path
from typing import Any

import numpy as np

from lestereo_gpu.core.limits import MAX_WEIGHTS_BYTES
from lestereo_gpu.errors import InputError, missing_extra
from lestereo_gpu.io.files import PathLike, open_file

_STORAGE_TYPES = {
    "FloatStorage": "<f4",
    "DoubleStorage": "<f8",
    "HalfStorage": "<f2",
    "LongStorage": "<i8",
}
_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C


def packaged_weights(accurate: bool) -> Path:
    """The Middlebury-trained weights of the `mccnn` package, found without importing it."""
    package = importlib.util.find_spec("mc_cnn")
    if package is None or package.origin is None:
        raise missing_extra("MC-CNN", "mccnn")
    kind = "accurate" if accurate else "fast"
    return Path(package.origin).parent / "weights" / f"mc_cnn_{kind}_mb_weights.pt"


def read_weights(path: PathLike) -> dict[str, np.ndarray]:
    with open_file(path, MAX_WEIGHTS_BYTES) as file:
        data = io.BytesIO(file.read())
    try:
        state = _read_archive(data) if zipfile.is_zipfile(data) else _read_legacy(data)
        state = state.get("model", state.get("state_dict", state))
        arrays = {name: value() if callable(value) else value for name, value in state.items()}
        weights = {name.removeprefix("module."): np.array(a, "f4") for name, a in arrays.items()}
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise ValueError("some are not finite")
    except Exception as error:  # unpickling damaged data can raise anything
        raise InputError(f"{path} does not hold plain network weights: {error}") from error
    return weights


def _tensor(storage: list[np.ndarray], start: int, shape: Any, strides: Any, *_: Any) -> np.ndarray:
    if math.prod(shape) > storage[0].size:
        raise ValueError("a tensor is larger than its storage")
    steps = np.indices(shape, sparse=True)
    return storage[0][start + sum(i * s for i, s in zip(steps, strides, strict=True))]


class _TensorsOnly(pickle._Unpickler):
    """The Python unpickler, because one damaged index makes the C one allocate gigabytes."""

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self.storages: dict[str, list[np.ndarray]] = {}

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return OrderedDict
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda *layout: lambda: _tensor(*layout)  # called later, when its numbers are in
        if module == "torch" and name in _STORAGE_TYPES:
            return _STORAGE_TYPES[name]
        raise ValueError(f"it refers to {module}.{name}, which is never run")

    def persistent_load(self, reference: Any) -> list[np.ndarray]:
        _, dtype, key, *_ = reference
        if dtype not in _STORAGE_TYPES.values():
            raise ValueError("a tensor has an unknown type")
        return self.storages.setdefault(key, [np.empty(0, dtype)])


def _read_archive(data: io.BytesIO) -> Any:
    with zipfile.ZipFile(data) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WEIGHTS_BYTES:
            raise ValueError(f"it unpacks to over {MAX_WEIGHTS_BYTES >> 20} MB")
        index = next((name for name in archive.namelist() if name.endswith("/data.pkl")), None)
        if index is None:
            data.seek(0)
            return dict(np.load(data, allow_pickle=False))
        reader = _TensorsOnly(io.BytesIO(archive.read(index)))
        state = reader.load()
        for key, storage in reader.storages.items():
            numbers = archive.read(f"{index.removesuffix('.pkl')}/{key}")
            storage[0] = np.frombuffer(numbers, storage[0].dtype)
        return state


def _read_legacy(data: io.BytesIO) -> Any:
    data.seek(0)
    if _TensorsOnly(data).load() != _LEGACY_MAGIC:
        raise ValueError("it is not a PyTorch checkpoint")
    for _ in ("protocol version", "system description"):
        _TensorsOnly(data).load()
    reader = _TensorsOnly(data)
    state = reader.load()
    for key in _TensorsOnly(data).load():
        storage = reader.storages[key]
        count = int.from_bytes(data.read(8), "little")
        storage[0] = np.frombuffer(data.read(count * storage[0].itemsize), storage[0].dtype, count)
    return state
