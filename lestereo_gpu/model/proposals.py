"""The proposers of Algorithm 2."""

from enum import IntEnum
from typing import NamedTuple


class Proposer(IntEnum):
    START = 0
    PROPAGATION = 1
    RANSAC = 2
    RANDOMIZATION = 3
    ROUGH_FIT = 4


class Step(NamedTuple):
    proposer: int
    disparity_radius: float = 0.0
    normal_radius: float = 0.0
