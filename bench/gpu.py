"""What the CUDA kernels ask of a device, from the compiler's report. Nothing here runs on one."""

import functools
import re
from collections.abc import Iterator

from bench.context import Context
from bench.output import Table
from lestereo_gpu.backends.cuda import tiling
from lestereo_gpu.backends.cuda.cache import prepare_cupy
from lestereo_gpu.backends.cuda.source import compile_for
from lestereo_gpu.settings import Settings

# A multiprocessor's threads, blocks and kilobytes of shared memory.
_LIMITS = {61: (2048, 32, 96), 75: (1024, 16, 64), 86: (1536, 16, 100), 90: (2048, 32, 228)}
_CASES = (("balanced", 18), ("balanced", 48), ("balanced", 144), ("le-gf", 75), ("le-bf", 75))


def resources(context: Context) -> Iterator[Table]:
    prepare_cupy()
    table = Table("Resources, and the occupancy that they allow (calculated, not measured)")
    for architecture in (86,) if context.quick else _LIMITS:
        threads, most_blocks, kilobytes = _LIMITS[architecture]
        reserved = 1024 * (architecture >= 80)  # by the driver, for each block
        room = (48 << 10) if architecture < 70 else (kilobytes << 10) - reserved
        for preset, side in _CASES:
            for name, blocks in _blocks(Settings.preset(preset), side, room).items():
                registers = _registers(name, architecture)
                resident = min(
                    most_blocks,
                    threads // blocks.threads,
                    65536 // (-(-registers // 8) * 8 * blocks.threads),
                    (kilobytes << 10) // max(blocks.shared_bytes + reserved, 1),
                )
                table.rows.append({
                    "architecture": f"sm_{architecture}", "case": f"{preset}, {side} px",
                    "kernel": name, "blocks": blocks.across * blocks.down,
                    "threads": blocks.threads, "registers": registers,
                    "shared bytes": blocks.shared_bytes,
                    "occupancy": f"{resident * blocks.threads / threads:.0%}",
                })  # fmt: skip
    yield table


def _blocks(settings: Settings, side: int, room: int) -> dict[str, tiling.Blocks]:
    region = tiling.Size(side, side)
    return {
        f"{settings.aggregation}_filter": tiling.filtering(settings, region, room),
        "build_graph": tiling.building(region),
        "min_cut": tiling.cutting(region, settings.neighbors, room).blocks,
    }


@functools.cache
def _registers(kernel: str, architecture: int) -> int:
    return int(re.findall(r"Used (\d+) registers", compile_for(kernel, architecture)[2])[0])
