"""Each method is a generator: it yields after its start, and then after every iteration."""

import itertools
import time
from collections import deque
from collections.abc import Iterator

import numpy as np
from skimage.segmentation import slic
from thinqpbo import QPBODouble

from bench.comparators.field import Field
from lestereo_gpu.core.planes import disparities
from lestereo_gpu.expansion.grid import STEPS

_FUSIONS_AN_ITERATION = 20
_MIN_FIT, _LARGEST_FIT = 10, 80  # the side of what a plane is fitted to


def lsl(field: Field) -> Iterator[None]:
    held = np.zeros((3, *field.problem.shape, 2, 3), np.float32)
    field.call("start", held)
    for number in itertools.count():
        yield
        field.call("iterate", held, number)


def pmbp(field: Field, count: int, fixed: np.ndarray | None = None) -> Iterator[None]:
    """With `fixed` planes, H x W x count x 3, it is plain belief propagation."""
    particles = np.zeros((*field.problem.shape, count, 8), np.float32)
    if fixed is not None:
        particles[..., :3] = fixed
    field.call("start", particles, count, fixed is not None)
    for backwards in itertools.cycle((False, True)):
        yield
        field.call("pass", particles, count, backwards, fixed is None)


def pmf(field: Field, count: int) -> Iterator[None]:
    # The filter gives SLIC the colours' edges and not their noise, and so about `count` pieces.
    owners = slic(
        field.problem.colours.numpy() / 255, count, compactness=20, sigma=1, start_label=0
    )
    owners = np.ascontiguousarray(owners, np.int32)
    field.call("start", owners)
    for backwards in itertools.cycle((False, True)):
        yield
        field.call("pass", owners, backwards)


def fusion(field: Field) -> Iterator[None]:
    random, best = np.random.default_rng(field.settings.seed), _best_level_planes(field)
    for turn in itertools.count():
        if turn % _FUSIONS_AN_ITERATION == 0:
            yield
        source = best if turn % 4 < 2 else disparities(field.labels)
        fuse(field, proposal(field, source, random, is_tiled=turn % 2 == 0))


def _best_level_planes(field: Field) -> np.ndarray:
    """Starts each pixel at its cheapest whole disparity. Returns those, refined by a parabola."""
    (height, width), (low, high) = field.problem.shape, field.problem.disparity_range
    levels = np.arange(low, high + 1)
    costs = np.array([field.unary.costs((0, 0, d), (0, 0, width, height)) for d in levels])
    index = costs.argmin(axis=0)
    before, least, after = (
        np.take_along_axis(costs, (index + step).clip(0, len(levels) - 1)[None], 0)[0]
        for step in (-1, 0, 1)
    )
    field.labels[..., 2], field.labels[..., 3] = levels[index], least
    return levels[index] + (before - after) / (2 * np.maximum(before + after - 2 * least, 1e-9))


def proposal(
    field: Field, disparity: np.ndarray, random: np.random.Generator, is_tiled: bool
) -> np.ndarray:
    """Labels with a plane for each tile of a random grid, or with one tile's plane everywhere."""
    (height, width), side = field.problem.shape, random.integers(_MIN_FIT, _LARGEST_FIT)
    columns, rows = (
        np.unique(np.r_[0, random.integers(side) : length : side, length])
        for length in (width, height)
    )
    spans = itertools.product(itertools.pairwise(rows), itertools.pairwise(columns))
    samples = tiles = np.array([(x0, y0, x1, y1) for (y0, y1), (x0, x1) in spans], np.int32)
    if not is_tiled:
        samples, tiles = random.choice(samples, 1), np.array([(0, 0, width, height)], np.int32)
    labels = np.empty((height, width, 4), np.float32)
    field.call("propose", disparity.astype(np.float32), samples, tiles, len(tiles), labels)
    return labels


def fuse(field: Field, offered: np.ndarray) -> None:
    """Pixels that QPBO leaves undecided keep their labels, so the energy cannot rise."""
    (height, width), steps = field.problem.shape, STEPS[: field.settings.neighbors : 2]
    rises, couplings = np.zeros(height * width), np.zeros((len(steps), height * width))
    field.call("terms", offered, rises, couplings)

    started = time.perf_counter()  # the library takes and gives one term a call
    kinds, firsts = np.nonzero(couplings)
    seconds = firsts + np.array([dx + dy * width for dx, dy in steps])[kinds]
    graph, nodes, zero = QPBODouble(len(rises), len(firsts)), range(len(rises)), itertools.repeat(0)
    graph.add_node(len(rises))
    deque(map(graph.add_unary_term, nodes, zero, rises.tolist()), 0)
    tables = zero, zero, zero, couplings[kinds, firsts].tolist()
    deque(map(graph.add_pairwise_term, firsts.tolist(), seconds.tolist(), *tables), 0)
    field.uncounted += time.perf_counter() - started

    graph.solve()

    started = time.perf_counter()
    takes = np.fromiter(map(graph.get_label, nodes), int).reshape(height, width) == 1
    field.uncounted += time.perf_counter() - started
    field.labels[takes] = offered[takes]
