"""What the CUDA kernels ask of a device, from the compiler's report. Nothing here runs on one."""

import re
from collections.abc import Iterator

from bench.context import Context
from bench.output import Table
from lestereo_gpu.backends.cuda.source import compile_for
from lestereo_gpu.backends.cuda.tiling import tile_regions
from lestereo_gpu.settings import Settings

# A multiprocessor's threads, blocks and kilobytes of shared memory.
_LIMITS = {61: (2048, 32, 96), 75: (1024, 16, 64), 86: (1536, 16, 100), 90: (2048, 32, 228)}
_CASES = (("le-gf", 15, 200), ("le-gf", 400, 4), ("balanced", 18, 300), ("le-bf", 15, 200))


def resources(context: Context) -> Iterator[Table]:
    table = Table("Resources, and the occupancy that they allow (calculated, not measured)")
    for architecture in (86,) if context.quick else _LIMITS:
        threads, blocks, kilobytes = _LIMITS[architecture]
        logs = {
            kind: compile_for(f"{kind}_filter", architecture)[2] for kind in ("guided", "bilateral")
        }
        for preset, side, count in _CASES:
            settings = Settings.preset(preset)
            tiling, log = tile_regions(settings, side, side, count, 80), logs[settings.aggregation]
            registers = int(re.findall(r"Used (\d+) registers", log)[0])
            shared = tiling.shared_bytes + sum(map(int, re.findall(r"(\d+) bytes smem", log)))
            resident = min(
                blocks,
                threads // tiling.threads,
                65536 // (-(-registers // 8) * 8 * tiling.threads),
                (kilobytes << 10) // (shared + 1024 * (architecture >= 80)),
            )
            table.rows.append({
                "architecture": f"sm_{architecture}", "case": f"{preset}, {count} regions "
                f"of {side} px",
                "blocks": count * tiling.across * tiling.down, "threads": tiling.threads,
                "registers": registers, "shared bytes": shared,
                "occupancy": f"{resident * tiling.threads / threads:.0%}",
            })  # fmt: skip
    yield table
