"""What one frame of a sequence leaves to the next."""

from typing import NamedTuple

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.rectification import RowOffset, Warp
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.model.motion import Motion, Track
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.view import Labels
from lestereo_gpu.settings import Settings

RESTART = 16  # frames; it bounds how long an error can be handed on, and what a resume repeats


class Setup(NamedTuple):
    """What the stages up to the survey have decided."""

    given: str  # the settings, size and calibration that it holds for
    settings: Settings
    camera: Camera | None
    warp: Warp | None
    notes: tuple[str | StereoWarning, ...]  # about rectifying
    offset: RowOffset | None
    span: Range
    is_sound: bool  # the survey had no warning


class Frame(NamedTuple):
    number: int  # since the last restart
    setup: Setup
    tracks: Pair[Track]
    labels: Pair[Labels | None]  # the right view may not have been optimised
    final: np.ndarray  # the left view's planes after post-processing


class Sequel(NamedTuple):
    """A frame that starts from the one before."""

    before: Frame
    motions: Pair[Motion]
