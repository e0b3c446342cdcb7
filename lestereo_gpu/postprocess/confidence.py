"""How likely each disparity is to be within a pixel of the truth."""

import numpy as np

from lestereo_gpu.postprocess.cues import Evidence

# The log-odds of an error are a weighted sum of cues. The benchmark's `confidence` part fits them.
_BIAS = -0.92
_WEIGHTS = {
    "views differ": 1.25,
    "views differ around": 1.82,
    "rough map differs": -1.21,
    "rough margin": 1.15,
    "rough margin around": 3.92,
    "sure nearby": -1.54,
    "sure far around": -2.56,
    "loose map differs": 2.89,
    "loose margin": -0.91,
    "cost": 2.73,
    "cost nearby": -2.26,
    "cost around": -2.56,
    "cost of this surface": -0.39,
    "lead over near rivals": -1.47,
    "lead over far rivals": 0.91,
    "lead on this surface": -3.16,
    "stands out in 3 px": 0.74,
    "stands out in 11 px": 0.92,
    "stands out in 61 px": 0.94,
    "on both edges": 0.9,
    "off the image's edges": 1.23,
    "near a depth edge": -1.64,
    "ragged": 1.09,
    "slopes scatter": 1.41,
    "turned aside": 0.7,
    "tilted": -0.57,
    "brightness": -1.75,
    "texture": 1.24,
}


def confidence(evidence: Evidence, inside: np.ndarray | None) -> np.ndarray:
    """From 0 to 1, and 0 outside the mask."""
    odds = np.full_like(evidence.final.disparity, _BIAS)
    for name, cue in evidence.cues():
        odds += _WEIGHTS[name] * cue
    sureness = 0.5 - 0.5 * np.tanh(odds / 2)
    return sureness if inside is None else sureness * inside
