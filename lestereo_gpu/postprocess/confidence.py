"""How likely each disparity is to be within a pixel of the truth."""

import cv2
import numpy as np

from lestereo_gpu.postprocess.finish import Finished

# A logistic model of the cues below; docs/method.md says how the weights were fitted.
_BIAS = 5.6
_WEIGHTS = {'views differ': 0.9, 'views differ around': 1.8,'edge': 1.6, 'edge nearby': 0.6, 'plain': 0.7, 'rough map differs': 0.4, 'rough map differs around': 1.1, 'ambiguous': 1.9}


def cues(
    final: Finished, costs: np.ndarray, grey: np.ndarray,
    rough: np.ndarray | None, margin: np.ndarray | None,
) -> dict[str, np.ndarray]:  # fmt: skip
    """Signs of a wrong disparity, each from 0 to 1."""
    disparity, valid, gap = final.disparity, final.valid, final.gap

    def near(values: np.ndarray, side: int) -> np.ndarray:
        return cv2.blur(values, (side, side))

    def swing(side: int) -> np.ndarray:
        spread = cv2.morphologyEx(disparity, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8))
        return spread / (spread + 2)

    unsure = np.minimum(gap, 1)
    relative = np.maximum(costs, 0) / max(float(np.median(costs[::4, ::4])), 1e-6)
    found = {
        "filled": (~valid).astype(np.float32),
        "views differ": unsure,
        "views differ nearby": near(unsure, 5),
        "views differ around": near(unsure, 25),
        "cost": relative / (relative + 1),
        "edge": swing(3),
        "edge nearby": swing(9),
        "plain": 1 / (1 + near(abs(cv2.Sobel(grey, -1, 1, 0, ksize=1)), 15)),
    }
    if rough is not None and margin is not None:
        found["rough map differs"] = differs = np.fmin(abs(disparity - rough) / 2, 1)
        found["rough map differs around"] = near(differs, 15)
        found["ambiguous"] = 1 - near(margin, 5)
    return found


def confidence(
    final: Finished,
    costs: np.ndarray,
    grey: np.ndarray,
    rough: np.ndarray | None,
    margin: np.ndarray | None,
) -> np.ndarray:
    """From 0 to 1. `rough` and `margin` are the semi-global match's, where there was one."""
    score = np.full_like(grey, _BIAS)
    for name, sign in cues(final, costs, grey, rough, margin).items():
        score -= _WEIGHTS.get(name, 0) * sign
    return 1 / (1 + np.exp(-score))
