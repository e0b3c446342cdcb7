"""The CUDA source text, as NVRTC gets it."""

import re
from pathlib import Path

from lestereo_gpu.backends.cpu import native

KERNELS = ("guided_filter", "bilateral_filter")
OPTIONS = ("--std=c++17",)
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def kernel_source(name: str) -> str:
    """With our headers pasted in, because CuPy's cache does not see changes to included files."""
    installed = Path(native.kernels().__file__ or "").parents[3]
    return with_headers(installed / "kernels" / f"{name}.cu")


def compile_for(name: str, architecture: int) -> tuple[bytes, str, str]:
    """The cubin, the PTX and the compiler's report. It needs no GPU and sees no toolkit header."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(kernel_source(name), f"{name}.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"])
        return nvrtc.getCUBIN(program), nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)


def with_headers(file: Path) -> str:
    text = file.read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda line: with_headers(file.parent / line[1]), text)
