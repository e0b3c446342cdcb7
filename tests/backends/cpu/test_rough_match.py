"""The rough match's kernel against a plain statement of it."""

import numpy as np
import pytest

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.backends.cpu.rough_match import from_photos
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.smoothness import STEPS
from lestereo_gpu.model.volume import in_view
from lestereo_gpu.stages.rough_match import plan_search

STEP, JUMP, EDGE = 24, 140, 4


def census(image, reach):
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(image, reach, mode="edge"), (2 * reach + 1,) * 2
    )
    return windows < image[..., None, None]


def path_totals(own, other, present, first, count, light, extra):
    height, width = own.shape
    match = np.arange(width)[:, None] - np.arange(first, first + count)
    codes = [census(image, 2 if light else 3) for image in (own, other)]
    costs = (codes[0][:, :, None] != codes[1][:, match.clip(0, width - 1)]).sum(axis=(3, 4))
    costs *= 2 if light else 1
    costs[:, (match < 0) | (match >= width)] = 20
    costs[~(present[0][..., None] & present[1][:, match.clip(0, width - 1)])] = 20
    costs += 0 if extra is None else extra
    totals = np.zeros_like(costs)
    for dx, dy in STEPS[: 4 if light else 8]:
        path = costs.copy()
        for y in range(height)[:: dy or 1]:
            for x in range(width)[:: dx or 1]:
                if 0 <= x - dx < width and 0 <= y - dy < height:
                    before = path[y - dy, x - dx] - path[y - dy, x - dx].min()
                    contrast = int(abs(own[y, x] - own[y - dy, x - dx]))
                    step = STEP * 20 // (20 + contrast) if light else STEP
                    jump = max(JUMP * EDGE // (EDGE + contrast), step)
                    beside = np.pad(before, 1, constant_values=10**6) + step
                    path[y, x] += np.minimum(
                        np.min([before, beside[:-2], beside[2:]], axis=0), jump
                    )
        totals += path
    return totals


@pytest.mark.parametrize(
    ("size", "first", "count"),
    [((1, 1), 0, 1), ((9, 23), -5, 11), ((7, 41), 0, 32), ((11, 37), -30, 67)],
)
@pytest.mark.parametrize("with_extra", [False, True])
@pytest.mark.parametrize("light", [False, True])
def test_against_the_model(level, size, first, count, light, with_extra):
    random = np.random.default_rng(count)
    own = random.integers(0, 30, size).astype(np.float32)
    other = np.roll(own, -3, axis=1) + random.integers(0, 9, size).astype(np.float32)
    extra = random.integers(0, 256, (*size, count), np.uint8) if with_extra else None
    present = random.random((2, *size)) > 0.1
    disparity, margin = native.kernels().rough_match(
        own, other, *present, first, count, light, STEP, JUMP, 20 * light, EDGE, extra
    )

    totals = path_totals(own, other, present, first, count, light, extra)
    best, least = totals.argmin(axis=2), totals.min(axis=2)
    before, after = (
        np.take_along_axis(totals, (best + k).clip(0, count - 1)[..., None], 2)[..., 0]
        for k in (-1, 1)
    )
    shift = (before - after) / (2 * np.maximum(np.maximum(before, after) - least, 1))
    np.testing.assert_allclose(
        disparity, first + best + shift * (best > 0) * (best < count - 1), atol=1e-5
    )
    if count > 3:
        rival = np.where(abs(np.arange(count) - best[..., None]) > 1, totals, 10**6).min(axis=2)
        np.testing.assert_allclose(margin, 1 - (least + 1) / (rival + 1), atol=1e-5)


@pytest.mark.parametrize("most_costs", [1e9, 3e4], ids=["full size", "reduced"])
@pytest.mark.parametrize(("low", "true"), [(0, 13), (-20, -9), (5, 20)])
def test_a_networks_costs_decide_where_the_images_are_blank(low, true, most_costs):
    def network(greys, span):
        volume = np.ones((span.layers, *greys.left.shape), np.float32)
        volume[round(true * greys.left.shape[1] / 120) - span.low] = 0
        return volume

    blank = Photo(np.zeros((60, 120, 3), np.float32))
    search = plan_search(blank.shape, Range(low, low + 30), most_costs, network)
    left, right = from_photos(Pair(blank, blank), search)
    step = 120 / left.disparity.shape[1]
    assert (step > 1.5) == (most_costs < 1e9)
    for view, sign in ((left, 1), (right, -1)):
        errors = abs(view.filled((60, 120), sign) - sign * true)[:, in_view(sign * true, 120)[0]]
        assert np.mean(errors <= 0.55 * step) > 0.95
