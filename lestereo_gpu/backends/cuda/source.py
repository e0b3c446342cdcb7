"""The CUDA source text, as NVRTC gets it."""

import re
from importlib import resources

KERNELS = ("guided_filter", "bilateral_filter")
OPTIONS = ("--std=c++17",)


def kernel_source(name: str) -> str:
    """With our headers pasted in, because CuPy's cache does not see changes to included files."""
    return _read(f"{name}.cu")


def _read(file: str) -> str:
    text = (resources.files("lestereo_gpu") / "kernels" / file).read_text(encoding="utf-8")
    return re.sub(r'^#include "(.+)"$', lambda line: _read(line[1]), text, flags=re.MULTILINE)
