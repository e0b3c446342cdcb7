"""The tiled MC-CNN networks against their layers, patch by patch."""

import numpy as np
import pytest
from scenes import images_of, render

from lestereo_gpu import Settings
from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.io.weights import packaged_weights, read_weights
from lestereo_gpu.matching.engine import load_network
from lestereo_gpu.stages import mccnn


def patch_cost(weights, left, right):
    """The network on two 11 x 11 patches, layer by layer."""
    accurate, features = "fl_blocks.0.weight" in weights, []
    for patch in (left, right):
        values = patch[None]
        for layer in range(0, 10, 2):
            windows = np.lib.stride_tricks.sliding_window_view(values, (3, 3), (1, 2))
            values = np.einsum("cyxij,ocij->oyx", windows, weights[f"conv_blocks.{layer}.weight"])
            values += weights[f"conv_blocks.{layer}.bias"][:, None, None]
            values = np.maximum(values, 0) if accurate or layer < 8 else values
        features.append(values.ravel())
    if not accurate:
        return 1 - features[0] @ features[1] / np.prod(np.linalg.norm(features, axis=1))
    values = np.concatenate(features)
    for layer in range(0, 8, 2):
        values = (
            weights[f"fl_blocks.{layer}.weight"] @ np.maximum(values, 0)
            + weights[f"fl_blocks.{layer}.bias"]
        )
    return 1 - 1 / (1 + np.exp(-values[0]))


@pytest.mark.parametrize("accurate", [False, True])
def test_the_tiled_network_against_patches(pair, accurate, monkeypatch):
    monkeypatch.setattr(mccnn, "_TILE_PIXELS", 1)
    weights, fractions = read_weights(packaged_weights(accurate)), []
    left, right = (image[:19, :75, 1].astype(np.float32) for image in pair[:2])
    network = mccnn.Network(weights, accurate, None, 1)
    volume = network.volume(Pair(left, right), Range(-3, 9), fractions.append)
    padded = [np.pad((i - i.mean()) / i.std(), 5, mode="edge").astype(float) for i in (left, right)]
    for d, y, x in [
        (-3, 0, 0),
        (9, 18, 74),
        (7, 8, 63),
        (8, 7, 64),
        (0, 16, 30),
        (9, 3, 9),
        (-3, 9, 71),
    ]:
        expected = patch_cost(
            weights, padded[0][y : y + 11, x : x + 11], padded[1][y : y + 11, x - d : x - d + 11]
        )
        assert volume[d + 3, y, x] == pytest.approx(expected, abs=1e-4)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_only_the_packaged_accurate_network_is_corrected_for_its_bias():
    greys, span = (
        images_of(*render(lambda x, y: 5, 24, 64)[:2]).map(lambda one: one.grey.numpy()),
        Range(2, 8),
    )
    packaged, own = (
        load_network(Settings(cost="mccnn-accurate", mccnn_weights=weights), None)
        for weights in (None, packaged_weights(True))
    )
    plain = own.volume(greys, Range(2, 9), lambda _: None)[..., 9:]
    corrected = packaged.volume(greys, span, lambda _: None)[..., 9:]
    np.testing.assert_allclose(corrected, (plain[:-1] + plain[1:]) / 2, atol=1e-5)
    assert not load_network(Settings(cost="mccnn-fast"), None).is_biased
