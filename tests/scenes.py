"""Rendered pairs with an exact truth, and random problems for the kernels."""

import struct
import zlib

import cv2
import numpy as np
from PIL import Image

from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cost import VolumeCost
from lestereo_gpu.device.cpu import CpuDevice
from lestereo_gpu.expansion.problem import Targets, View
from lestereo_gpu.expansion.pyramid import Pyramid
from lestereo_gpu.matching.inputs import Images
from lestereo_gpu.settings import Level, Settings
from lestereo_gpu.stages.costs import colour_cost, robust_cost
from lestereo_gpu.stages.images import load_images, make_images

CPU = CpuDevice()


def texture(height, width, seed=0):
    """Colour noise with detail at several scales, on 0..255."""
    random = np.random.default_rng(seed)
    layers = [
        sigma * cv2.GaussianBlur(random.normal(size=(height, width, 3)), (0, 0), sigma)
        for sigma in (1, 2.5, 6)
    ]
    return (128 + 75 * sum(layers)).clip(0, 255).astype(np.float32)


def slanted(x, y):
    return 6 + 0.04 * x + 0.03 * y


def curved(x, y):
    return 9 + 3 * np.sin(x / 25) * np.cos(y / 22)


def render(surface, height, width, seed=0, drop=0.0):
    """Eight-bit left and right views of d = surface(x, y), and that truth.

    The right view is `drop` rows too low.
    """
    x, y = np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32))
    truth = (surface(x, y) + 0 * x).astype(np.float32)
    margin = int(abs(truth).max() + abs(drop)) + 4
    wall = texture(height + 2 * int(abs(drop) + 4), width + 2 * margin, seed)
    top = int(abs(drop) + 4)
    views = (x - truth + margin, y + top), (x + margin, y + top - np.float32(drop))
    left, right = (cv2.remap(wall, *maps, cv2.INTER_LANCZOS4) for maps in views)
    return *(np.rint(view).clip(0, 255).astype(np.uint8) for view in (left, right)), truth


def with_box(height, width, box, far, near):
    """A box (x0, y0, x1, y1) at disparity `near`, in front of a wall at `far`."""
    left, right, truth = render(lambda x, y: far, height, width)
    x0, y0, x1, y1 = box
    face = texture(y1 - y0, x1 - x0, seed=5).astype(np.uint8)
    left[y0:y1, x0:x1], right[y0:y1, x0 - near : x1 - near] = face, face
    truth[y0:y1, x0:x1] = near
    return left, right, truth


def bad_fraction(disparity, truth, threshold=0.5):
    """Among the pixels whose match is in view."""
    match = np.arange(truth.shape[1]) - truth
    seen = (match >= 0) & (match <= truth.shape[1] - 1)
    return float(np.mean(~(abs(disparity - truth)[seen] <= threshold)))


def write_pair(folder, left, right, names=("left.png", "right.png"), **options):
    paths = [folder / name for name in names]
    for path, image in zip(paths, (left, right), strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(path, **options)
    return paths


COSTS = ("color", "robust", "volume", "borrowed volume")


def random_view(height, width, cost="color", seed=0):
    """Similar images, so that costs lie on both sides of their caps. The range is -6..9."""
    random = np.random.default_rng(seed)
    left = (128 + (texture(height, width, seed) - 128) / 6).astype(np.float32)
    left[: height // 2, width // 3 :] += 60  # an edge for the guide
    right = np.roll(left, -2, axis=1) + random.normal(0, 0.5, left.shape).astype(np.float32)
    images = make_images(CPU, Pair((Array(left), None), (Array(right), None)))
    if cost == "color":
        term = colour_cost(CPU, images, Settings())
    elif cost == "robust":
        term = robust_cost(CPU, images)
    else:
        low, high = max(-6, 1 - width), min(9, width - 1)
        costs = random.random((high - low + 1, height, width), np.float32)
        borrowed = cost == "borrowed volume"
        first, direction = (high, -1) if borrowed else (low, 1)
        for layer in range(len(costs)):  # junk where no kernel may look
            disparity = (first + direction * layer) * (-1 if borrowed else 1)
            match = np.arange(width) - disparity
            costs[layer][:, (match < 0) | (match >= width)] = np.nan
        term = VolumeCost(Array(costs), first, direction, borrowed, 0.7)
    return View(0, Array(left), term, Range(-6, 9))


def pose(view, settings=None, block=1, row_step=1, radius=0):
    """The view's problem at one level."""
    level = Level(block, 1, (), row_step, radius)
    return Pyramid(CPU, view, block).pose(level, settings or Settings())


def random_targets(random, height, width):
    """Three maps for the proposers to fit planes to, with holes."""
    x, y = np.meshgrid(np.arange(width), np.arange(height))
    places = np.dstack([x, y, x**0])
    maps = np.dstack([(random_planes(random, height, width) * places).sum(2) for _ in range(3)])
    maps[random.random(maps.shape) < 0.2], maps[:8] = np.nan, np.nan
    return Targets(Array(np.float32(maps)), (1, 1), has_prior=True)


def random_moves(random, height, width, count):
    """Planes from level to very steep, over the whole image, its corners, and random regions."""
    regions = [(0, 0, width, height), (0, 0, 1, 1), (width - 1, height - 1, width, height)]
    while len(regions) < count:
        x, y = (np.sort(random.choice(size + 1, 2, replace=False)) for size in (width, height))
        regions.append((int(x[0]), int(y[0]), int(x[1]), int(y[1])))
    moves = []
    for index, region in enumerate(regions):
        a, b = random.normal(0, (0.02, 0.3, 0, 2, 0.1)[index % 5], 2)
        disparity = random.uniform(-6, 9) if index % 7 != 6 else random.choice([-3, 3]) * width
        plane = a, b, disparity - a * region[0] - b * region[1]
        moves.append((tuple(np.float32(plane).tolist()), region))
    return moves


def assert_costs_close(found, expected, region, rounding=0):
    """To 0.2% of the image's largest cost, or of the cap, plus `rounding`. NaN fails."""
    x0, y0, x1, y1 = region
    tolerance = 2e-3 * max(abs(expected).max(), 2) + rounding
    np.testing.assert_allclose(
        found, expected[y0:y1, x0:x1], rtol=0, atol=tolerance, equal_nan=False
    )


def make_pairs(folder, names, size=(36, 50)):
    for seed, name in enumerate(names):
        pair = render(slanted, *size, seed=seed)[:2]
        write_pair(folder, *pair, names=(f"left/{name}.png", f"right/{name}.png"))
    return folder


def png_claiming(width, height):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(bytes(99)))


def random_planes(random, height, width):
    """Patches of a few noisy surfaces within -6..9, as a labeling has them half way through."""
    surfaces = random.normal([0, 0, 2], [0.04, 0.04, 2], (3, 3))
    palette = np.float32(surfaces.repeat(3, axis=0) + random.normal(0, [0.003, 0.003, 0.1], (9, 3)))
    choice = random.choice(9, (height // 3 + 1, width // 3 + 1), p=np.repeat([6, 3, 1], 3) / 30)
    return palette[choice.repeat(3, axis=0).repeat(3, axis=1)[:height, :width]]


def images_of(left, right, device=CPU, **selection):
    return load_images(device, Images(Pair(left, right), **selection).select())


def film(count, height=96, width=150, speed=1.5, seed=0, contrast=1):
    """A slow pan, with sensor noise, over a box before a wall. Each frame has its truth."""
    reach, random = int(speed * count) + 2, np.random.default_rng(seed)
    box = (width // 2, height // 4, width // 2 + width // 4, 3 * height // 4)
    left, right, truth = with_box(height, width + reach, box, 4, 10)
    for number in range(count):
        shift = np.float32([[1, 0, -speed * number], [0, 1, 0]])
        views = (
            cv2.warpAffine(view, shift, (width, height), flags=cv2.INTER_LANCZOS4)
            for view in (left, right)
        )
        noisy = (random.normal(128 + contrast * (view - 128.0), 2) for view in views)
        noisy = (view.clip(0, 255).astype(np.uint8) for view in noisy)
        yield *noisy, cv2.warpAffine(truth, shift, (width, height), flags=cv2.INTER_NEAREST)


def in_sequence(matcher, frames, **options):
    results = [None]
    for left, right, *_ in frames:
        results.append(matcher.match(left, right, prior=results[-1], **options))
    return results[1:]


def carried_fraction(result):
    """As its note tells it; 0 for a frame that was matched alone."""
    notes = [note for note in result.notes if "come from the frame before" in note]
    return float(notes[0].partition("%")[0].split()[-1]) / 100 if notes else 0


def write_video(path, frames):
    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"FFV1"), 10, frames[0].shape[1::-1])
    for frame in frames:
        video.write(frame[..., ::-1].copy())
    video.release()
    return path


def write_film(folder, frames):
    for number, (left, right, _) in enumerate(frames):
        write_pair(folder, left, right, names=(f"left/f{number}.png", f"right/f{number}.png"))
    return folder
