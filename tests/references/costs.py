import numpy as np

from references.common import shifted, stack, window

_OFFSET = 1 << 14


def _pack(values):
    return np.floor(np.clip(values, 1 - _OFFSET, _OFFSET - 1) + _OFFSET + 0.5)


def colour_features(colours, grey, steps, features):
    gradient = (shifted(grey, 1) - shifted(grey, -1)) / 2
    features.view(np.int16)[:] = _pack(steps * np.dstack([colours - 127.5, gradient]))


def robust_features(grey, scales, features):
    def gradients(dx, dy):
        return stack(
            shifted(grey, dx + 1, dy) - shifted(grey, dx - 1, dy),
            shifted(grey, dx, dy + 1) - shifted(grey, dx, dy - 1),
        )

    binomial = {-1: 0.25, 0: 0.5, 1: 0.25}
    power = sum(binomial[u] * binomial[v] * (gradients(u, v) ** 2).sum(2) for u, v in window(1))
    rank = sum((grey - shifted(grey, *step)).clip(-3, 3) for step in window(2)) / 72
    taps = dict(zip(range(-3, 4), np.array([-1, -4, -5, 0, 5, 4, 1]) / 32, strict=True))
    smooth = sum(taps[u] * binomial[v] * shifted(grey, u, v) for u in taps for v in binomial)
    normalised = gradients(0, 0) / np.sqrt(power + 16)[..., None]
    features.view(np.int16)[:] = _pack(np.dstack([normalised, rank, smooth]) * scales)


def mask_features(mask, sign, features):
    features.view(np.int16)[~mask] = _pack(sign * _OFFSET * np.array([1, -1, 1, 1]))
