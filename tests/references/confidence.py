import cv2
import numpy as np

from lestereo_gpu.expansion.grid import STEPS
from references.common import (
    DEPTH_STEP,
    extremes,
    grid,
    nearest,
    plane_at,
    present,
    shifted,
    stack,
    under,
)
from references.energy import raw_costs


def _squash(value, half):
    return value / (value + half)


def measure_cues(cost, planes, disparity, lr_error, valid, grey, sgm_disparity, uniqueness, cues):
    def off_plane(distance):
        places = (grid(grey) + distance * np.reshape(step, (2, 1, 1)) for step in STEPS[:4])
        places = ((x.clip(0, grey.shape[1] - 1), y.clip(0, len(grey) - 1)) for x, y in places)
        return np.array([disparity[y, x] - plane_at(planes, x, y) for x, y in places])

    here = raw_costs(cost, disparity)
    rivals = np.array([raw_costs(cost, disparity + step) - here for step in (-1.25, 1.25)])
    sgm_error = abs(under(sgm_disparity, grey.shape) - disparity)
    left, right = shifted(grey, -1), shifted(grey, 1)
    everywhere = stack(
        _squash(np.minimum(lr_error, 9), 0.3),
        valid,
        under(uniqueness, grey.shape) * (sgm_error < 1),
        _squash(sgm_error, 1),
        here,
        rivals.min(axis=0),
        rivals.mean(axis=0),
        _squash(abs(off_plane(3)).sum(axis=0), 1),
        _squash((-off_plane(24)).max(axis=0).clip(0), 6),
        _squash(abs(right - left), 6),
        _squash(abs(shifted(grey, 0, 1) - shifted(grey, 0, -1)), 6),
        _squash(grey, 40),
        _squash(abs(2 * grey - left - right), 3),
        _squash(abs(disparity), 60),
        _squash(abs(planes[..., 0]), 0.1),
        _squash(abs(planes[..., 1]), 0.2),
    )
    u, v = grid(cues)
    cues[:] = nearest(everywhere, 2 * u + v % 2, 2 * v)


def halve_cues(fine, coarse):
    x, y = 2 * grid(coarse)
    coarse[:] = np.mean([nearest(fine, x + dx, y + dy) for dx, dy in np.ndindex(2, 2)], axis=0)


def weigh_cues(cues, weights, above, inputs):
    inputs[:] = cues @ weights + (0 if above is None else cv2.resize(above, cues.shape[1::-1]))


def judge_cues(cues, weights, above, biases, output, bias, chances):
    weigh_cues(cues, weights, above, inputs := np.empty((*chances.shape, len(biases))))
    chances[:] = 1 / (1 + np.exp((inputs + biases).clip(0) @ output + bias))


def cap_confidence(chances, ceilings, disparity, valid, guessed, mask, confidence):
    x, y = grid(valid)
    swing = np.max([abs(shifted(disparity, 4 * u, 4 * v) - disparity) for u, v in STEPS], axis=0)
    filled = np.where(guessed, ceilings[2], np.where(swing > DEPTH_STEP, ceilings[1], ceilings[0]))
    low, high = extremes(disparity, 1)
    matched = np.where(high - low > DEPTH_STEP, ceilings[0], 1)
    ceiling = np.where(valid, matched, filled * present(mask, x, y))
    confidence[:] = ceiling * chances[y // 2, x // 2]
