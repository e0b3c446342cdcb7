"""The CUDA source text, as NVRTC gets it."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

from lestereo_gpu.backends.cpu import native

# The files of kernels/, by what needs them.
FILTERS = ("guided_filter", "bilateral_filter", "views")
DEVICE_CUTS = ("propose_planes", "build_graph", "min_cut", "accept_planes", "row_energies")
STAGES = (
    "filters",
    "photos",
    "rough_match",
    "patches",
    "postprocess",
    "evidence",
    "confidence",
    "sequence",
)
FILES = FILTERS + DEVICE_CUTS + STAGES
OPTIONS = ("--std=c++17",)
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_ENTRY = re.compile(
    r'^(?:PIXEL_KERNEL|extern "C" __global__ void __launch_bounds__\(.*?\))\s+(\w+)\((.*?)\)',
    re.MULTILINE | re.DOTALL,
)


class Entry(NamedTuple):
    file: str
    parameters: tuple[str, ...]  # their types


@functools.cache
def entries() -> dict[str, Entry]:
    """Every kernel as its source declares it, so that no second list can fall behind."""
    return {
        name: Entry(file, tuple(" ".join(one.split()[:-1]) for one in parameters.split(",")))
        for file in FILES
        for name, parameters in _ENTRY.findall(kernel_source(file))
    }


def kernel_source(name: str) -> str:
    """With our headers pasted in, because CuPy's cache does not see changes to included files."""
    return with_headers(native.installed_package() / "kernels" / f"{name}.cu")


def compile_for(name: str, architecture: int) -> tuple[bytes, str, str]:
    """The cubin, the PTX and the compiler's report. It needs no GPU and sees no toolkit header."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(kernel_source(name), f"{name}.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"])
        return nvrtc.getCUBIN(program), nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)


def with_headers(file: Path, pasted: set[Path] | None = None) -> str:
    pasted = set() if pasted is None else pasted
    if (file := file.resolve()) in pasted:
        return ""
    pasted.add(file)
    text = file.read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda line: with_headers(file.parent / line[1], pasted), text)
