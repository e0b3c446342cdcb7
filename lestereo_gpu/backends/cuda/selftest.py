"""Compares the device's unary costs with the CPU's on a small made-up pair."""

import numpy as np

from lestereo_gpu.backends.cpu.labeling import host_costs
from lestereo_gpu.backends.cpu.workspace import make_unary
from lestereo_gpu.backends.cuda.costs import CudaCosts
from lestereo_gpu.errors import RunError
from lestereo_gpu.model.features import color_term
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.photo import Photo
from lestereo_gpu.model.view import View, VolumeTerm
from lestereo_gpu.settings import Settings

_TOLERANCE = 0.005  # of the largest cost

Move = tuple[tuple[float, float, float], tuple[int, int, int, int]]  # a plane and its region


def device_costs(view: View, settings: Settings, moves: list[Move], gpu: int) -> list[np.ndarray]:
    """The unary costs of each move, computed as one batch."""
    requests = np.zeros((len(moves), 8), np.int32)
    requests[:, :4] = [region for _, region in moves]
    requests.view(np.float32)[:, 4:7] = [plane for plane, _ in moves]
    sizes = (requests[:, 2:4] - requests[:, :2]).tolist()
    width, height = map(max, zip(*sizes, strict=True))
    costs, device = np.empty((len(moves), width * height), np.float32), CudaCosts(gpu)
    device.load(view, settings, len(moves), costs.size, costs.size)
    device.begin_group(len(moves), width, height)
    device.submit(0, requests, width * height)
    device.collect(0, costs.ravel())
    return [row[: w * h].reshape(h, w) for row, (w, h) in zip(costs, sizes, strict=True)]


def compare_with_cpu(device: int) -> dict[str, float]:
    """Each kernel's largest error, as a share of the largest cost. Raises if one is too large."""
    random = np.random.default_rng(0)
    left = random.uniform(100, 130, (37, 71, 3)).astype(np.float32)
    volume = VolumeTerm(random.random((9, 37, 71), np.float32), -2, 1, False, 0.7)
    features = color_term(Pair(left, np.roll(left, -3, axis=1)).map(Photo), Settings())
    views = [View(0, left, Range(-2, 6), term) for term in (features, volume)]
    moves: list[Move] = [((0, 0, 3.1), (0, 0, 15, 15)), ((-0.1, 0.05, 5), (11, 20, 71, 37))]

    def error(view: View, settings: Settings) -> float:
        unary = make_unary(host_costs(view, settings), view.shape[1], settings)
        expected = np.concatenate([unary.costs(*move) for move in moves], axis=None)
        found = np.concatenate(device_costs(view, settings, moves, device), axis=None)
        return float(abs(found - expected).max() / expected.max())

    errors = {}
    for preset in ("le-gf", "le-bf"):
        errors[preset] = float(np.max([error(view, Settings.preset(preset)) for view in views]))
        if not errors[preset] <= _TOLERANCE:  # NaN fails too
            raise RunError(f"its {preset} costs differ from the CPU's by {errors[preset]:.2%}")
    return errors
