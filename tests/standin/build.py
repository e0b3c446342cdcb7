"""Builds shared libraries with g++, and keeps them by the hash of their text."""

import hashlib
import os
import subprocess
from pathlib import Path

from lestereo_gpu.device.source import with_headers

CACHE = Path(__file__).parents[2] / "build" / "standin"
SANITIZE = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g")


def shared_library(text, *flags):
    path = CACHE / (hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:24] + ".so")
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        command = ["g++", "-std=c++17", "-shared", "-fPIC", *flags, "-xc++", "-", "-o", partial]
        subprocess.run(command, input=text.encode(), check=True, env={"PATH": os.environ["PATH"]})
        partial.replace(path)
    return str(path)


def kernel_library(source, names):
    header = with_headers(Path(__file__).with_name("device.h"))
    flags = ["-O2", "-Wall", "-Wextra", "-Werror", "-Wno-unknown-pragmas", "-Wl,-Bsymbolic"]
    flags += ["-fno-strict-aliasing"]  # shared memory is declared with one type, and used with many
    flags += ["-mno-red-zone"] * (os.uname().machine == "x86_64")
    flags += SANITIZE * ("libasan" in os.environ.get("LD_PRELOAD", ""))
    entries = "".join(f"STANDIN_ENTRY({name})\n" for name in names)
    return shared_library(f"{header}\n#line 1\n{source}\n{entries}", *flags)
