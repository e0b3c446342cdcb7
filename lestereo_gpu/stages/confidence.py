"""How likely each disparity is to be within a pixel of the truth."""

import numpy as np

from lestereo_gpu.stages.cues import Evidence, cues

# The log-odds of an error are a weighted sum of cues. The benchmark's `confidence` part fits them.
_BIAS = -1.64
_WEIGHTS = {
    "views differ": 1.16,
    "views differ around": 2.5,
    "rough match differs": -2.0,
    "rough margin": 1.35,
    "rough margin around": 4.34,
    "sure nearby": -1.46,
    "sure far around": -2.85,
    "loose match differs": 4.29,
    "loose margin": -0.94,
    "cost": 2.75,
    "cost nearby": -2.21,
    "cost around": -2.59,
    "cost of this surface": -0.68,
    "lead over near rivals": -1.45,
    "lead over far rivals": 0.95,
    "lead on this surface": -2.87,
    "stands out in 3 px": 0.76,
    "stands out in 11 px": 1.0,
    "stands out in 61 px": 0.85,
    "on both edges": 0.85,
    "off the image's edges": 1.24,
    "near a depth edge": -1.69,
    "ragged": 1.24,
    "slopes scatter": 1.34,
    "turned aside": 0.65,
    "tilted": -0.42,
    "brightness": -1.64,
    "texture": 1.05,
}
_TRUST_IN_A_GUESS = 0.3  # the cues see a smooth surface that both views agree on, and no error


def confidence(evidence: Evidence) -> np.ndarray:
    """From 0 to 1, and 0 where there was no photograph."""
    odds = np.full_like(evidence.maps.disparity, _BIAS)
    for name, cue in cues(evidence):
        odds += _WEIGHTS[name] * cue
    sureness = 0.5 - 0.5 * np.tanh(odds / 2)
    sureness[evidence.guessed] *= _TRUST_IN_A_GUESS
    return sureness if evidence.present is None else sureness * evidence.present
