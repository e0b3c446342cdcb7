"""What the CUDA kernels ask of a device, from the compiler's report. Nothing here runs on one."""

import functools
import re
from collections.abc import Iterator

from standin.ptx import compile_for

from bench.context import Context
from bench.output import Table
from lestereo_gpu.device.cache import prepare_cupy
from lestereo_gpu.device.source import entries
from lestereo_gpu.device.structs import LaunchShape
from lestereo_gpu.expansion.cuda import tiling
from lestereo_gpu.expansion.schedule import Proposer, Rule, Step, Visit, pyramid_levels
from lestereo_gpu.settings import Settings

# A multiprocessor's threads, blocks and kilobytes of shared memory.
_LIMITS = {61: (2048, 32, 96), 75: (1024, 16, 64), 86: (1536, 16, 100), 90: (2048, 32, 228)}
_CASES = (("balanced", 15), ("balanced", 39), ("le-gf", 75), ("le-bf", 75))


def resources(context: Context) -> Iterator[Table]:
    prepare_cupy()
    table = Table("Resources, and the occupancy that they allow (calculated, not measured)")
    for architecture in (86,) if context.quick else _LIMITS:
        threads, max_blocks, kilobytes = _LIMITS[architecture]
        reserved = 1024 * (architecture >= 80)  # by the driver, for each block
        room = (48 << 10) if architecture < 70 else (kilobytes << 10) - reserved
        for preset, side in _CASES:
            for name, blocks in _blocks(Settings.preset(preset), side, room).items():
                registers = _registers(name, architecture)
                resident = min(
                    max_blocks,
                    threads // blocks.threads,
                    65536 // (-(-registers // 8) * 8 * blocks.threads),
                    (kilobytes << 10) // max(blocks.shared_bytes + reserved, 1),
                )
                table.rows.append({
                    "architecture": f"sm_{architecture}", "case": f"{preset}, {side} nodes a side",
                    "kernel": name, "blocks": blocks.grid_y * blocks.grid_z,
                    "threads": blocks.threads, "registers": registers,
                    "shared bytes": blocks.shared_bytes,
                    "occupancy": f"{resident * blocks.threads / threads:.0%}",
                })  # fmt: skip
    yield table


def _blocks(settings: Settings, side: int, room: int) -> dict[str, LaunchShape]:
    region, level = tiling.Size(side, side), pyramid_levels(settings, (side, side))[-1]
    visit = Visit(side // 3, Rule.CUT, 0, (Step(Proposer.RANSAC),))
    if plan := tiling.plan_fused(level, settings, visit, (360, 640), room):
        return {"expand_cells": LaunchShape(plan.threads, plan.shared_bytes)}
    return {
        tiling.unary_kernel(level, settings): tiling.unary_tiling(
            level, settings, region, room
        ).shape,
        "build_graph": tiling.graph_tiling(region).shape,
        "min_cut": tiling.plan_cut(region, settings.neighbors, room).tiling.shape,
    }


@functools.cache
def _registers(kernel: str, architecture: int) -> int:
    report = compile_for(entries()[kernel].file, architecture)[2]
    return int(re.findall(rf"for {kernel}\s.*?Used (\d+) registers", report, re.DOTALL)[0])
