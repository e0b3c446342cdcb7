"""NVRTC builds every kernel for real, for every generation of GPU."""

import functools
import re

import numpy as np
import pytest
from standin import ptx

from lestereo_gpu.device.arguments import parse_parameters
from lestereo_gpu.device.source import entries, files, kernel_source
from lestereo_gpu.expansion.cuda import tiling
from lestereo_gpu.settings import MAX_RADIUS, Level, Settings

ARCHITECTURES = (61, 70, 75, 80, 86, 89, 90, 100, 120)
SIDES = (1, 2, 15, 18, 47, 48, 144, 160, 400, 1201, 13000)
FILTERED = [Level(1, 1, (), radius=radius) for radius in range(1, MAX_RADIUS + 1)]


@functools.cache
def max_threads(kernel):
    source = kernel_source(entries()[kernel].file)
    own = re.search(rf"__launch_bounds__\((.+?),.*\s+{kernel}\(", source)
    bound = (own or re.search(r"__launch_bounds__\((.+?),.* name\(", source))[1]  # PIXEL_KERNEL's
    return {"kWarp": 32, "kTile* kTile": 256}.get(bound) or int(bound)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("file", files())
def test_a_clean_cubin_within_the_limits(file, architecture):
    from cupy.cuda import nvrtc

    if architecture < 75 and nvrtc.getVersion()[0] > 12:
        pytest.skip("NVRTC 13, which PyTorch brings, has dropped this architecture")
    cubin, text, log = ptx.compile_for(file, architecture)
    assert cubin.startswith(b"\x7fELF")
    about_our_code = re.sub(r".*Architectures prior to.*", "", log)
    assert "warning" not in about_our_code.lower()
    assert set(re.findall(r"(\d+) bytes (?:stack frame|spill)", log)) == {"0"}
    used = dict(re.findall(r"properties for (\w+).*?Used (\d+) registers", log, re.DOTALL))
    assert all(int(used[name]) * max_threads(name) <= 65536 for name in ptx.entries(text))
    assert "smem" not in log  # all of it is dynamic, and so within the launcher's check
    assert ptx.entries(text) == {
        name: [parameter.passed.itemsize for parameter in parse_parameters(entry.parameters)]
        for name, entry in entries().items()
        if entry.file == file
    }


@pytest.mark.parametrize("kilobytes", [48, 64, 99, 227], ids=["sm_61", "sm_75", "sm_86", "sm_90"])
def test_every_radius_and_region_has_a_legal_launch(kilobytes):
    room = kilobytes << 10
    for region in (tiling.Size(width, height) for width in SIDES for height in SIDES):
        tiled = [
            ("build_graph", tiling.graph_tiling(region)),
            ("accept_planes", tiling.accept_tiling(region)),
        ]
        ways = [(Level(2, 1, ()), Settings()), (FILTERED[9], Settings.preset("le-bf"))]
        for way in (*ways, *((level, ways[0][1]) for level in FILTERED)):
            tiled.append((tiling.unary_kernel(*way), tiling.unary_tiling(*way, region, room)))
        cuts = [("min_cut", tiling.plan_cut(region, count, room).tiling) for count in (4, 8)]
        for name, (shape, *_) in tiled + cuts:
            assert 0 < shape.threads <= max_threads(name)
            assert shape.shared_bytes <= room
        for _, ((_, _, across, down), tile, _) in tiled:
            assert 0 <= across * tile.width - region.width < tile.width
            assert 0 <= down * tile.height - region.height < tile.height
            assert max(across, down) <= 65535


def test_only_very_large_cuts_span_several_launches():
    def limits(side):
        return tiling.plan_cut(tiling.Size(side, side), 8, 99 << 10).limits

    assert len(limits(144)) == 1 < len(limits(405))
    assert np.diff(limits(13000), prepend=0).max() <= 1 << 17
    assert limits(13000)[-1] < 2**31
