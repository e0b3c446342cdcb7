"""How likely each disparity is to be within a pixel of the truth."""

import numpy as np

from lestereo_gpu.stages.cues import Evidence, cues

# The log-odds of an error are a weighted sum of cues. The benchmark's `confidence` part fits them.
_BIAS = -2.66
_WEIGHTS = {
    "views differ around": 1.79,  # where they often do, they also agree by chance
    "rough margin": 2.59,  # a clear rough match that is not followed; see the next
    "sure nearby": -2.0,  # both views and a clear rough match agree
    "loose match differs": 2.52,  # only smoothing has put the surface here
    "cost": 2.24,  # this pixel matches worse
    "cost nearby": -3.01,  # than its neighbours, whose cost shows that there is texture
    "lead over near rivals": -1.73,  # the minimum is sharp
    "lead on this surface": -1.45,  # and the whole surface matches worse further off
    "stands out": 1.37,  # near surfaces spread over what lies behind
    "on both edges": 1.51,  # such a pixel mixes two surfaces
    "off the image's edges": 0.86,  # a depth edge with no edge in the image is misplaced
    "near a depth edge": -0.77,  # a clean edge also makes it ragged, but is no error
    "ragged": 1.39,  # guesses do not join up
    "slopes scatter": 1.37,  # nor do their slopes
    "brightness": -1.94,  # the dark is noisy
}
_CAUTION = 0.45  # a scene that the fit has not seen holds errors of new kinds
_TRUST_IN_A_GUESS = 0.3  # the cues see a smooth surface that both views agree on, and no error


def confidence(evidence: Evidence) -> np.ndarray:
    """From 0 to 1, and 0 where there was no photograph."""
    odds = np.full_like(evidence.maps.disparity, _BIAS)
    for name, cue in cues(evidence):
        odds += _WEIGHTS[name] * cue
    sureness = confidence_from(odds, evidence.guessed)
    return sureness if evidence.present is None else sureness * evidence.present


def confidence_from(odds: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    sureness = 0.5 - 0.5 * np.tanh((odds + _CAUTION) / 2)
    sureness[guessed] *= _TRUST_IN_A_GUESS
    return sureness
