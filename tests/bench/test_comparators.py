"""The comparators do what their papers say, by the plain NumPy energy."""

import itertools
from functools import partial

import numpy as np
import pytest
from references import energy
from scenes import CPU, images_of, pose, render, slanted

from bench.comparators import methods
from bench.comparators.field import Field
from lestereo_gpu import Settings
from lestereo_gpu.core.pair import Range
from lestereo_gpu.core.planes import disparities
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cost import VolumeCost
from lestereo_gpu.expansion.problem import View
from lestereo_gpu.stages.costs import colour_cost

GUIDED = Settings.preset("le-gf", radius=3)
# The window has a tenth of the paper's area, and in colour noise its gamma would leave one pixel.
BILATERAL = Settings.preset("le-bf", radius=3, smoothness=2, gamma=60)
CASES = {
    "lsl": (methods.lsl, BILATERAL, 6),
    "pmbp-1": (partial(methods.pmbp, count=1), BILATERAL.replace(neighbors=4), 6),
    "pmbp-5": (partial(methods.pmbp, count=5), BILATERAL.replace(neighbors=4), 4),
    "pmf": (partial(methods.pmf, count=12), GUIDED.replace(smoothness=0), 20),
    "fusion": (methods.fusion, GUIDED, 2),
}


def posed(method, settings, height, width):
    *pair, truth = render(slanted, height, width)
    images = images_of(*pair)
    view = View(0, images.left.colours, colour_cost(CPU, images, settings), Range(0, 16), margin=5)
    return Field(pose(view, settings, radius=settings.radius), settings, method), truth


def reference_energy(field):
    return energy.energy(field.problem, field.settings, field.labels[..., :3])


@pytest.mark.parametrize("name", CASES)
def test_it_lowers_its_energy_and_recovers_a_plane(name):
    method, settings, iterations = CASES[name]
    field, truth = posed(name.partition("-")[0], settings, 40, 64)
    energies = [field.energy() for _ in itertools.islice(method(field), 1 + iterations)]
    assert energies[-1] < 0.9 * energies[0]
    if not name.startswith("pmbp"):  # belief propagation on a grid promises no descent
        assert np.diff(energies).max() <= 1e-5 * energies[-1]
    assert np.mean(abs(disparities(field.labels) - truth)[:, 16:] < 0.25) > 0.97


@pytest.mark.parametrize("name", CASES)
def test_the_energy_that_it_reports_is_the_references(name):
    method, settings, _ = CASES[name]
    field, _ = posed(name.partition("-")[0], settings, 9, 27)
    list(itertools.islice(method(field), 3))
    assert field.energy() == pytest.approx(reference_energy(field), rel=2e-3)


@pytest.mark.parametrize("shape", [(1, 7), (7, 1)])
@pytest.mark.parametrize("seed", range(4))
def test_pmbp_equals_brute_force_on_a_chain(shape, seed):
    random = np.random.default_rng(seed)
    settings = BILATERAL.replace(neighbors=4, radius=0, smoothness=4, gamma=300, strict_range=False)
    problem = posed("pmbp", settings, *shape)[0].problem._replace(margin=0)
    planes = random.uniform((-0.05, -0.05, 2), (0.05, 0.05, 2.8), (*shape, 3, 3)).astype("f4")
    field = Field(problem, settings, "pmbp")
    list(itertools.islice(methods.pmbp(field, 3, planes), 3))

    options = planes.reshape(7, 3, 3)
    unary = [
        [energy.unary_costs(problem, settings, p).flat[i] for p in options[i]] for i in range(7)
    ]
    choices = np.array(list(itertools.product(range(3), repeat=7)))
    labelings = options[range(7), choices].reshape(-1, *shape, 3)
    data = np.array(unary)[range(7), choices].sum(axis=1)
    totals = data + energy.smoothness(labelings, problem, settings)
    assert totals.argmin() != data.argmin()  # or the messages would not matter
    assert reference_energy(field) == pytest.approx(totals.min(), rel=1e-3)


@pytest.mark.parametrize("with_volume", [False, True])
def test_a_fusion_move_never_raises_the_energy(with_volume):
    settings = GUIDED.replace(smoothness=0.05) if with_volume else GUIDED
    random, (field, _) = np.random.default_rng(0), posed("fusion", settings, 24, 40)
    if with_volume:
        volume = VolumeCost(Array(random.random((17, 24, 40), np.float32)), 0, 1, False, 0.5)
        field = Field(field.problem._replace(cost=volume), settings, "fusion")
    next(methods.fusion(field))
    energies = [field.energy()]
    for turn in range(30):
        noise = random.uniform(4, 12) + random.normal(size=(24, 40))
        methods.fuse(field, methods.proposal(field, noise, random, is_tiled=turn % 3 > 0))
        energies.append(field.energy())
    assert np.diff(energies).max() <= 1e-6 * energies[0] and energies[-1] < energies[0]
    assert energies[-1] == pytest.approx(reference_energy(field), rel=2e-3)
