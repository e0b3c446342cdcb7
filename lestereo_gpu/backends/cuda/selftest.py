"""Compares every kernel, on each of its paths, with the CPU on small made-up problems."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.backends.cpu.backend import CpuBackend
from lestereo_gpu.backends.cpu.labeling import host_costs
from lestereo_gpu.backends.cpu.workspace import make_unary
from lestereo_gpu.backends.cuda import probes, tiling
from lestereo_gpu.backends.cuda.card import Card
from lestereo_gpu.backends.cuda.costs import CudaCosts
from lestereo_gpu.backends.cuda.device_cuts import DeviceCutsBackend
from lestereo_gpu.backends.cuda.host_cuts import HostCutsBackend
from lestereo_gpu.backends.cuda.stage_checks import differences
from lestereo_gpu.errors import RunError
from lestereo_gpu.model.energy import energy
from lestereo_gpu.model.features import color_term
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.proposals import Proposer, Step, propose
from lestereo_gpu.model.random import Random
from lestereo_gpu.model.view import Due, View, VolumeTerm
from lestereo_gpu.optimize.backend import Backend
from lestereo_gpu.optimize.grid import disjoint_groups
from lestereo_gpu.optimize.optimizer import Solution, optimize
from lestereo_gpu.optimize.schedule import Rule, Visit
from lestereo_gpu.settings import Settings

_RUN = Settings(cells=(17, 6), radius=1, refinements=(1,), warmup=1, workers=1, pool="threads")


def check_device(device: int, cuts: str) -> dict[str, float]:
    """How far each part is from the CPU's, as a share. Raises if one is too far."""
    card = Card(device)
    # The device rounds differently, so a fit may take another turn, and a run another course.
    parts: dict[str, tuple[Callable[[], Iterator[float]], float]] = {
        "costs": (lambda: _costs(card), 0.005)
    }
    if cuts == "device":
        parts |= {"proposals": (lambda: _proposals(card), 0.25), "cuts": (lambda: _cuts(card), 0)}
        parts["stages"] = (lambda: (share for _, share in differences(card, 56, 80)), 0.05)
    parts["energies"] = (lambda: _energies(card, cuts), 0.03)
    errors = {}
    with contextlib.closing(card):
        for name, (measure, tolerance) in parts.items():
            errors[name] = error = float(np.max(list(measure())))
            if not error <= tolerance:  # NaN fails too
                raise RunError(f"its {name} differ from the CPU's by {error:.2%}")
    return errors


def _views(height: int, width: int) -> list[View]:
    """Both views of two level surfaces in noise, with a rough match that has holes and errors."""
    random = np.random.default_rng(0)
    left = random.uniform(100, 130, (height, width, 3)).astype(np.float32)
    shifts = np.where(np.arange(height) < height // 2, 3, 1)
    right = np.array(
        [np.roll(row, -shift, axis=0) for row, shift in zip(left, shifts, strict=True)]
    )
    right += random.normal(0, 2, right.shape)
    term = color_term(Pair(left, right).map(Photo), Settings())
    errors = random.choice([0, 0, 0, 0, 2.5, np.nan], (height, width))
    rough = (shifts[:, None] + errors).astype(np.float32)
    swapped = term._replace(own=term.other, other=term.own)
    return [View(0, left, Range(-2, 6), term, rough), View(1, right, Range(-6, 2), swapped, -rough)]


def _costs(card: Card) -> Iterator[float]:
    """The radii take the usual shared memory, the most there is, and global memory."""
    features = _views(130, 45)[0]
    layers = np.random.default_rng(0).random((9, *features.shape), np.float32)
    volume = features._replace(cost=VolumeTerm(layers, -2, 1, True, 0.7))
    moves: list[probes.Move] = [((0, 0, 3.1), (0, 0, 15, 15)), ((-0.1, 0.02, 4), (4, 3, 45, 130))]
    for view, aggregation, radius in (
        (features, "guided", 4),
        (volume, "guided", 10),
        (features, "guided", 22),
        (features, "bilateral", 4),
        (volume, "bilateral", 11),
    ):
        settings = Settings(aggregation=aggregation, radius=radius)
        unary = make_unary(host_costs(view, settings), view.shape[1], settings)
        expected = np.concatenate([unary.costs(*move) for move in moves], axis=None)
        found = np.concatenate(probes.device_costs(card, view, settings, moves), axis=None)
        yield abs(found - expected).max() / expected.max()


def _proposals(card: Card) -> Iterator[float]:
    """For each proposer, the share of cells where it differs."""
    view, size = _views(70, 91)[0], 7
    planes = np.zeros((*view.shape, 3), np.float32)
    planes[..., 0], planes[..., 2] = 0.01, np.random.default_rng(0).normal(2, 0.1, view.shape)
    visit = Visit(size, Rule.ASSIGN, 2**63 + 5, tuple(Step(kind, 1, 0.2) for kind in Proposer))
    corners = next(disjoint_groups(size, *view.shape))
    for turn, found in enumerate(probes.device_proposals(card, view, planes, visit, corners)):
        cells = [(np.s_[y : y + size, x : x + size], x, y) for x, y in corners.tolist()]
        expected = [
            propose(view, planes, cell, visit.steps[turn], Random(visit.key, x, y, turn))
            for cell, x, y in cells
        ]
        yield 1 - np.isclose(found, np.array(expected), atol=0.01).all(axis=1).mean()


def _cuts(card: Card) -> Iterator[float]:
    """Whole numbers, so that they must be equal: in each kind of memory, and over many launches."""
    random = np.random.default_rng(0)
    for neighbours in (4, 8):
        for side, room in ((15, card.shared_bytes), (60, card.shared_bytes), (60, 0)):
            graphs = random.integers(0, 3, (2, 1 + neighbours, side, side)).astype(np.float32)
            graphs[:, 0] = random.integers(-5, 6, (2, side, side))
            how = tiling.cutting(tiling.Size(side, side), neighbours, room)
            if not room:
                how = how._replace(limits=(1, 200, 400, *how.limits))
            sides = probes.device_sides(card, list(graphs), how)
            for graph, found in zip(graphs, sides, strict=True):
                yield np.mean(found != (native.kernels().solve_graph(graph) > 0))


def _energies(card: Card, cuts: str) -> Iterator[float]:
    """Short runs end near the CPU's energy, and tell the energy of their planes. The second is as
    in a sequence: it starts from the first one's labels, and visits half of the cells."""
    views, half = _views(20, 56), np.array([[True, False]])
    for settings in (_RUN, _RUN.replace(neighbors=8)):
        if cuts == "device":
            found = _solve(views, settings, DeviceCutsBackend(settings, card))
        else:
            found = _solve(views[:1], settings, HostCutsBackend(settings, CudaCosts(card)))
        for view, (labels, trace) in zip(views, found, strict=False):
            (expected,) = _solve([view], settings, CpuBackend(settings))
            yield abs(trace[-1]["energy"] / expected.trace[-1]["energy"] - 1)
            yield abs(trace[-1]["energy"] / energy(view, settings, labels.planes) - 1)
            views[view.side] = view._replace(labels=labels, due=Due(half, half))


def _solve(views: list[View], settings: Settings, backend: Backend) -> list[Solution]:
    with contextlib.closing(backend):
        backend.setup()
        return optimize(views, settings, backend)
