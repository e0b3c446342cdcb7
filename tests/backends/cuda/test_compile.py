"""NVRTC builds every kernel for real, for every generation of GPU."""

import re

import pytest
from standin import ptx

from lestereo_gpu.backends.cuda.source import KERNELS, compile_for
from lestereo_gpu.backends.cuda.tiling import tile_regions
from lestereo_gpu.settings import MAX_RADIUS, Settings

ARCHITECTURES = (61, 70, 75, 80, 86, 89, 90, 100, 120)
MOST_THREADS = {"guided_filter": 512, "bilateral_filter": 256}


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("name", KERNELS)
def test_a_clean_cubin_within_the_limits(name, architecture):
    from lestereo_gpu.backends.cuda.launcher import SIGNATURES

    cubin, text, log = compile_for(name, architecture)
    assert cubin.startswith(b"\x7fELF")
    about_our_code = re.sub(r".*Architectures prior to.*", "", log)
    assert "warning" not in about_our_code.lower()
    assert "0 bytes stack frame, 0 bytes spill stores, 0 bytes spill loads" in log
    assert int(re.search(r"Used (\d+) registers", log)[1]) * MOST_THREADS[name] <= 65536
    static = re.search(r"(\d+) bytes smem", log)
    assert (int(static[1]) if static else 0) <= (0 if name == "guided_filter" else 48 << 10)
    sizes = [8 if pointer else dtype.itemsize for dtype, pointer in SIGNATURES[name]]
    assert ptx.entry(text) == (name, sizes)


def test_every_radius_and_region_has_a_legal_launch():
    for radius in range(MAX_RADIUS + 1):
        for side, count in ((1, 1), (15, 5000), (47, 30), (400, 4), (1201, 1), (32000, 1)):
            tiling = tile_regions(Settings(radius=radius), side, side, count, 80)
            assert tiling.width + 4 * radius <= tiling.threads <= MOST_THREADS["guided_filter"]
            assert tiling.shared_bytes <= 48 << 10
            assert tiling.width * tiling.across >= side <= tiling.height * tiling.down
            assert max(tiling.across, tiling.down) <= 65535


@pytest.mark.parametrize("preset", ["le-gf", "le-bf", "balanced"])
def test_a_handful_of_large_regions_fills_a_device(preset):
    tiling = tile_regions(Settings.preset(preset), 400, 400, 4, 80)
    assert 4 * tiling.across * tiling.down >= 3 * 80
