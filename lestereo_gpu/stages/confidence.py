"""How likely each disparity is to be within a pixel of the truth.

A small network weighs cues that the match has left behind, at the pixel and averaged over three
larger windows. The benchmark's `confidence` part fits its weights.
"""

import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lestereo_gpu.device.array import Array
from lestereo_gpu.device.base import Device
from lestereo_gpu.device.cost import Cost
from lestereo_gpu.expansion.grid import grid_shape
from lestereo_gpu.settings import Settings
from lestereo_gpu.stages.costs import robust_cost
from lestereo_gpu.stages.sgm import plan_start, sgm
from lestereo_gpu.stages.types import DisparityMap, SgmMap, StereoPair

CUES = (  # in the order of `measure_cues` in the kernels
    "left-right error",
    "valid",
    "uniqueness of an SGM match that agrees",
    "distance from the SGM match",
    "matching cost",
    "lead over the better of the two rivals beside it",  # a sharp minimum
    "mean lead over those rivals",
    "bend of the surface",  # guesses do not join up
    "height above what lies around",  # near surfaces spread over what lies behind
    "contrast along the row",
    "contrast down the column",
    "brightness",  # the dark is noisy
    "sharpness along the row",  # blur leaves the fraction of a pixel open
    "disparity",  # the errors of a calibration grow with it
    "slope along the row",
    "slope down the column",
)
_WINDOWS = (1, 2, 3)  # the radii of the larger windows, in pixels of maps that halve each time

# No match bears a filled pixel out, so it gets at most about the fraction of its kind that is
# right: less near a depth edge, and least where the images decide nothing. A matched pixel on the
# edge itself gets the first ceiling too, since its block may straddle the edge.
CEILINGS = 0.75, 0.5, 0.3


class ConfidenceModel(NamedTuple):
    """One hidden layer of rectified units, which gives the log-odds of an error."""

    weights: np.ndarray  # scales x cues x units, from the finest scale
    biases: np.ndarray  # of the units
    output: np.ndarray  # their weights
    bias: float


class Evidence(NamedTuple):
    """What a match leaves behind for its confidence, at the size that was matched."""

    pair: StereoPair
    map: DisparityMap
    guessed: Array  # bool, H x W
    cost: Cost | None  # the robust one, if the match had it
    sgm_map: SgmMap | None  # the left view's, if the match had one


@functools.cache
def fitted_model() -> ConfidenceModel:
    stored = json.loads(Path(__file__).with_name("confidence.json").read_bytes())
    weights, biases, output = (np.array(stored[k], np.float32) for k in ConfidenceModel._fields[:3])
    return ConfidenceModel(weights, biases, output, stored["bias"])


def confidence(device: Device, evidence: Evidence, model: ConfidenceModel | None = None) -> Array:
    """Each pixel's confidence, float32 H x W, from 0 to 1. It is 0 outside the photograph."""
    weights, biases, output, bias = model or fitted_model()
    (finest, *coarser), above = measure_cues(device, evidence), None
    for cues, own in reversed(list(zip(coarser, weights[1:], strict=True))):
        above = device.run("weigh_cues", cues.size, cues, own, above)
    chances = device.run("judge_cues", finest.size, finest, weights[0], above, biases, output, bias)
    masks = evidence.map.valid, evidence.guessed, evidence.pair.images.left.mask
    shape, disparity = evidence.pair.shape, evidence.map.disparity
    return device.run("cap_confidence", shape, chances, CEILINGS, disparity, *masks)


def measure_cues(device: Device, evidence: Evidence) -> Iterator[Array]:
    """The cues at each scale, h x w x 16: at half the image's size, and then at smaller ones."""
    pair, (planes, disparity, valid, lr_error) = evidence.pair, evidence.map
    cost, sgm_map = evidence.cost or robust_cost(device, pair.images), evidence.sgm_map
    if sgm_map is None:
        plan = plan_start(pair.shape, pair.disparity_range, Settings())
        sgm_map = sgm(device, pair.images, plan, 4, cost if plan.shape == pair.shape else None).left
    maps = planes, disparity, lr_error, valid, pair.images.left.grey, *sgm_map[:2]
    yield (cues := device.run("measure_cues", grid_shape(2, *pair.shape), cost, *maps))
    for radius in _WINDOWS:
        cues = device.run("halve_cues", grid_shape(2, *cues.size), cues)
        yield device.box_filter(cues, radius)
