"""The pairs that a batch's source holds."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lestereo_gpu.core.pair import Pair
from lestereo_gpu.io.frames import Frame
from lestereo_gpu.io.scenes import KITTI_VIEWS, PairFiles, find_scene, kitti_pair

NAME_LENGTH = 60  # of an output folder, at most


class Entry(NamedTuple):
    """Plain strings: a hundred thousand Path objects take seconds to make."""

    name: str  # of its output folder
    left: str  # or the scene folder
    right: str = ""
    calib: str = ""
    truth: str = ""
    right_calib: str = ""  # where each camera has a file
    has_both: bool = False  # `left` is a file of both views
    frames: Pair[Frame] | None = None  # where the files are videos or a recording
    before: tuple["Entry", ...] = ()  # in a sequence: the frames since its last restart
    max_disparity: str = ""
    time: str = ""  # in seconds, where a video or a recording has it
    camera_info: str = ""  # a recording's calibration
    references: tuple["Entry", ...] = ()  # the pairs that decide its rig's geometry

    def files(self) -> PairFiles:
        return self._found()._replace(
            max_disparity=self.max_disparity, camera_info=self.camera_info
        )

    def _found(self) -> PairFiles:
        if self.has_both or self.frames:
            right = Path(self.right) if self.right else None
            return PairFiles(Path(self.left), right, frames=self.frames)
        if not self.right:
            return find_scene(self.left)
        if Path(self.left).parent.name in KITTI_VIEWS and not (self.calib or self.truth):
            found = kitti_pair(Path(self.left))
            return PairFiles(found.left, Path(self.right), found.calibration, scene=found.scene)
        calibration = tuple(Path(path) for path in (self.calib, self.right_calib) if path)
        truth = Path(self.truth) if self.truth else None
        return PairFiles(Path(self.left), Path(self.right), calibration, truth=truth)


@dataclass
class Listing:
    entries: list[Entry] = field(default_factory=list)
    unpaired: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
