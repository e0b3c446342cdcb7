"""How many cores and how much memory this process may use, container limits included."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from lestereo_gpu.errors import InputError
from lestereo_gpu.settings import Settings

_BYTES_AT_FULL_SIZE = 130  # a pixel: the photos and the result, however small the match
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")

_BYTES_PER_PIXEL = 300
_MIN_BYTES = 40 << 20


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    for group in _control_groups("cpu"):
        older = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        if len(quota := _numbers(group / "cpu.max") or older) == 2:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def worker_count(settings: Settings) -> int:
    return settings.workers or usable_cores()


def usable_memory() -> int:
    """Bytes that can still be allocated."""
    if not Path("/proc/meminfo").exists():
        import psutil  # it is slow to import, so Linux's own files are read directly

        return int(psutil.virtual_memory().available)
    import resource

    text = Path("/proc/meminfo").read_text() + Path("/proc/self/status").read_text(errors="replace")
    sizes = {name: int(size) << 10 for name, size in re.findall(r"(\w+):\s+(\d+) kB", text)}
    room = [sizes.get("MemAvailable", sizes["MemFree"])]
    for group in _control_groups("memory"):
        limits = _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
        room += [limit - sizes["VmRSS"] for limit in limits]
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        room.append(limit - sizes["VmSize"])
    return max(min(room), 0)


def check_memory(pixels: int, extra_bytes: int = 0, scale: float = 1) -> None:
    """Refuse a job now that the system would kill later. A `scale` of 0 stands for any."""
    a_pixel = min(_BYTES_AT_FULL_SIZE + _BYTES_PER_PIXEL * scale**2, _BYTES_PER_PIXEL)
    needed, free = _MIN_BYTES + a_pixel * pixels + extra_bytes, usable_memory()
    if needed > free:
        advice = "narrow the range, use a cost without a volume, or " if extra_bytes else ""
        advice += "match at a smaller size (--scale)" if scale else "scale the images down"
        raise InputError(
            f"matching {pixels / 1e6:.1f} megapixels needs about {needed / 1e9:.2f} GB of memory "
            f"and {free / 1e9:.2f} GB is available: {advice}"
        )


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's group and all above it, under either version of the interface."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                yield _CGROUPS / (controller if controllers else "") / folder


def _numbers(file: Path) -> list[int]:
    """The numbers in a cgroup file; none if it is missing or says that there is no limit."""
    try:
        numbers = [int(word) for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []
