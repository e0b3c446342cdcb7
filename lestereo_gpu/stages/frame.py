"""What one frame of a sequence leaves to the next."""

from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.cameras.rectification import RowOffset, Warp
from lestereo_gpu.errors import StereoWarning
from lestereo_gpu.model.motion import Motion, Track
from lestereo_gpu.model.pair import Pair, Range
from lestereo_gpu.model.view import Labels
from lestereo_gpu.settings import Settings

RESTART = 16  # frames; it bounds how long an error can be handed on, and what a resume repeats
_LOOK_FOR_PATTERNS = 4  # frames
_NEW_AREA = 9  # pixels a side, in the motion's small copy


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
    has_patterns: bool


class Sequel(NamedTuple):
    """A frame that starts from the one before."""

    before: Frame
    motions: Pair[Motion]

    def has_new_area(self) -> bool:
        """That is large enough to be a wall or a pattern."""
        changed, window = self.motions.left.changed.view(np.uint8), np.ones((_NEW_AREA,) * 2, "u1")
        return bool(cv2.erode(changed, window, borderValue=0).any())

    def may_have_patterns(self) -> bool:
        """One that a pan brings in is noticed within a few frames."""
        is_due = (self.before.number + 1) % _LOOK_FOR_PATTERNS == 0
        return is_due or self.before.has_patterns or self.has_new_area()
