"""How time, memory and error grow with the image."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from bench.context import Context, Scene
from bench.output import Plot, Table
from bench.yardstick import Yardstick, run_command
from lestereo_gpu.io.disparity import pfm_bytes, read_disparity
from lestereo_gpu.io.images import png_bytes


def scaling(context: Context) -> Iterator[Table | Plot]:
    scene = context.scene("middlebury-v3/trainingQ/Vintage")
    folder, out = context.out / "scenes" / "enlarged", context.out / "run"
    height, width = scene.pair[0].shape[:2]
    table = Table(f"balanced on enlarged copies of {scene.name}, one worker")
    sizes, medians = (0.01, 0.02) if context.quick else (0.35, 0.6, 3.5, 6), []
    for megapixels in sizes:
        factor = (megapixels * 1e6 / (height * width)) ** 0.5
        _write_enlarged(scene, factor, folder)
        largest = round(scene.max_disparity * factor)
        flags = ["run", "--scene", folder, "--out", out, "--max-disparity", largest]
        times, peaks = [], []
        for _ in range(context.repeats):
            yardstick = Yardstick(context.scene("middlebury-v2/teddy"))
            usage = run_command([*flags, "--workers", 1, "--backend", "cpu"], yardstick)
            times.append(usage.cpu / yardstick.seconds / megapixels)
            peaks.append(usage.megabytes)
        found = read_disparity(out / "disparity.pfm")
        found = cv2.resize(found, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)
        table.rows.append({
            "megapixels": megapixels, "range": largest, "yardsticks a megapixel": times,
            "peak MB": peaks,
            "bad1.0 at the original size": scene.score(found / factor)["bad1.0_nonocc"],
        })  # fmt: skip
        medians.append(float(np.median(times)))
    yield table
    axes = "megapixels", "yardsticks a megapixel"
    yield Plot("Time for each pixel", *axes, {"balanced": (sizes, medians)}, log_x=True)

    table = Table("balanced on half-size and quarter-size scenes, nonocc")
    for name in ("ArtL", "Teddy"):
        half, quarter = (context.scene(f"middlebury-v3/training{size}/{name}") for size in "HQ")
        table.rows.append({
            "scene": half.name,
            "half size, bad1.0": context.match(half, "balanced")[1]["bad1.0_nonocc"],
            "quarter size, bad0.5": context.match(quarter, "balanced")[1]["bad0.5_nonocc"],
        })  # fmt: skip
    yield table


def _write_enlarged(scene: Scene, factor: float, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    height, width = scene.pair[0].shape[:2]
    size = round(width * factor), round(height * factor)
    for view, image in enumerate(scene.pair):
        enlarged = cv2.resize(image, size, interpolation=cv2.INTER_CUBIC)
        (folder / f"im{view}.png").write_bytes(png_bytes(enlarged))
    truth = cv2.resize(scene.truth.disparity, size, interpolation=cv2.INTER_NEAREST_EXACT)
    (folder / "disp0GT.pfm").write_bytes(pfm_bytes(truth * factor))
