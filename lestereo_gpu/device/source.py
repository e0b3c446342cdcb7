"""The CUDA source text, as NVRTC gets it."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

from lestereo_gpu.device import native

# NVRTC would take a generic lambda for a host function.
OPTIONS = ("--std=c++17", "--device-as-default-execution-space")
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_ENTRY = re.compile(
    r'^(?:(PIXEL|WARP)_KERNEL\(|extern "C" __global__ void __launch_bounds__\(.*?\)\s+)'
    r"(\w+)[,(](.*?)\)",
    re.MULTILINE | re.DOTALL,
)


class Declaration(NamedTuple):
    file: str
    parameters: str  # as they are declared
    lanes: int  # that take one pixel; see kernels/common/warp.h


def files() -> list[str]:
    """The names of the .cu files, from kernels/ and without their suffix."""
    folder = native.installed_package() / "kernels"
    paths = sorted(folder.rglob("*.cu"))
    return [path.relative_to(folder).with_suffix("").as_posix() for path in paths]


@functools.cache
def entries() -> dict[str, Declaration]:
    """Every kernel as its source declares it, so that no second list can fall behind."""
    return {
        name: Declaration(file, parameters, 32 if kind == "WARP" else 1)
        for file in files()
        for kind, name, parameters in _ENTRY.findall(kernel_source(file))
    }


def kernel_source(name: str) -> str:
    """A file's text with our headers pasted in, since CuPy's cache ignores included files."""
    return with_headers(native.installed_package() / "kernels" / f"{name}.cu")


def with_headers(file: Path, pasted: set[Path] | None = None) -> str:
    pasted = set() if pasted is None else pasted
    if (file := file.resolve()) in pasted:
        return ""
    pasted.add(file)
    text = file.read_text(encoding="utf-8").replace("#pragma once\n", "")
    return _INCLUDE.sub(lambda line: with_headers(file.parent / line[1], pasted), text)
