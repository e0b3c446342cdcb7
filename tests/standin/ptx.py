"""Reads kernels' interfaces from their PTX."""

import re
from pathlib import Path

from lestereo_gpu.device.source import OPTIONS, kernel_source


def entries(ptx):
    """For each kernel's name, the size in bytes of each parameter."""
    found = re.findall(r"\.entry\s+(\w+)\s*\((.*?)\)", ptx, re.DOTALL)
    return {name: list(map(_size, parameters.split(","))) for name, parameters in found}


def _size(parameter):
    bits, length = re.search(r"\.[busf](\d+)\b", parameter), re.search(r"\[(\d+)\]", parameter)
    return int(bits[1]) // 8 * (int(length[1]) if length else 1)


def compile_for(name, architecture):
    """The cubin, the PTX and the compiler's report. It needs no GPU and sees no toolkit header."""
    from cupy.cuda import nvrtc

    options = f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"
    program = nvrtc.createProgram(kernel_source(name), f"{Path(name).name}.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*OPTIONS, *options])
        return nvrtc.getCUBIN(program), nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)
