"""How likely each disparity is to be within a pixel of the truth."""

import numpy as np

from lestereo_gpu.model.maps import Evidence
from lestereo_gpu.optimize.backend import Jury, Stages
from lestereo_gpu.stages.rough_match import plan_search

# The log-odds of an error are a weighted sum of cues. The benchmark's `confidence` part fits them.
# Their order is that of the cues, which the device knows only by number.
_BIAS = -0.51
_WEIGHTS = {
    "views differ": 0.58,  # on this surface; where they often do, they also agree by chance
    "rough margin": 2.52,  # a clear rough match that is not followed; see the next
    "sure around": -2.8,  # both views and a clear rough match agree
    "loose match differs": 2.83,  # only smoothing has put the surface here
    "cost": 2.31,  # this pixel matches worse
    "cost nearby": -2.46,  # than its neighbours, whose cost shows that there is texture
    "lead over near rivals": -2.52,  # the minimum is sharp
    "lead on this surface": -1.07,  # and the whole surface matches worse further off
    "stands out": 1.09,  # near surfaces spread over what lies behind
    "on both edges": 1.47,  # such a pixel mixes two surfaces
    "off the image's edges": 0.52,  # a depth edge with no edge in the image is misplaced
    "ragged": 1.37,  # guesses do not join up
    "slopes scatter": 1.89,  # nor do their slopes
    "brightness": -2.5,  # the dark is noisy
    "sharpness": -3.71,  # blur leaves the fraction of a pixel open
}
CAUTION = 0.3  # a scene that the fit has not seen holds errors of new kinds
# No match bears a filled pixel out, so it gets at most about the share of its kind that is right.
_FILLED, _FILLED_AT_AN_EDGE = 0.75, 0.5
_GUESSED = 0.3  # the cues see a smooth surface that both views agree on, and no error
_RIVALS = 8  # pixels searched beyond the map's own range, so that margins mean something
_LOOSE_PENALTIES = 6, 40, 0, 4  # smooth little, and so show where the images alone decide


def confidence(stages: Stages, evidence: Evidence) -> np.ndarray:
    """From 0 to 1, and 0 where there was no photograph."""
    return stages.confidence(evidence, jury_for(stages, evidence.maps.disparity))


def jury_for(stages: Stages, disparity: np.ndarray) -> Jury:
    shape, span = (len(disparity), disparity.shape[1]), stages.tally(disparity).span
    wide = plan_search(shape, span.widened(_RIVALS))
    loose = plan_search(shape, span)._replace(penalties=_LOOSE_PENALTIES)
    return Jury(_WEIGHTS, _BIAS + CAUTION, (_FILLED, _FILLED_AT_AN_EDGE, _GUESSED), wide, loose)
