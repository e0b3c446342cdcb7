"""The public data sets: which files make up a pair, its truth, and the sample pair."""

import dataclasses
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lestereo_gpu.cameras.camera import Camera
from lestereo_gpu.core.interop import host_array
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.device import native
from lestereo_gpu.errors import InputError
from lestereo_gpu.io.disparity import read_disparity
from lestereo_gpu.io.files import PathLike, read_text
from lestereo_gpu.io.frames import Frame, read_frame
from lestereo_gpu.io.images import SUFFIXES, read_image

_VIEW_NAMES = (("im0", "im1"), ("iml", "imr"), ("view1", "view5"), ("left", "right"))
KITTI_VIEWS = {"image_2": "image_3", "colored_0": "colored_1", "image_0": "image_1"}
_KITTI_TRUTHS = ("disp_noc_0", "disp_noc", "disp_occ_0", "disp_occ")
_FULL_WIDTH_2005 = 1310  # about; those truths are scaled by how much the images were reduced

# As scikit-image documents it for its quarter-size copy.
MOTORCYCLE_CAMERA = Camera(994.978, 0.193001, cx=311.193, cy=254.877, doffs=31.086)


@dataclass(frozen=True)
class Truth:
    disparity: np.ndarray  # inf where unknown
    masks: dict[str, np.ndarray] = field(default_factory=dict)  # by default, all known pixels
    steps_per_pixel: int = 0  # Middlebury V2 rounds estimates to the truth's own step

    def __post_init__(self) -> None:
        for name, mask in self.masks.items():
            if mask.shape != self.disparity.shape:
                raise InputError(f"the mask {name} and the truth differ in size")

    def regions(self) -> dict[str, np.ndarray]:
        known = np.isfinite(self.disparity)
        regions = {name: mask & known for name, mask in (self.masks or {"all": known}).items()}
        return {name: mask for name, mask in regions.items() if mask.any()}


class PairFiles(NamedTuple):
    left: Path
    right: Path | None  # None if `left` holds both views
    calibration: tuple[Path, ...] = ()
    volumes: tuple[Path, ...] = ()  # the left view's, and perhaps the right one's
    info: Path | None = None  # Middlebury V2's truth scale and range
    scene: Path | None = None  # what `read_truth` takes
    truth: Path | None = None
    masks: Pair[Path | None] = Pair(None, None)
    frames: Pair[Frame] | None = None  # where the files are videos or a recording
    max_disparity: str = ""  # as a list states it
    camera_info: str = ""  # a recording's calibration

    def views(self) -> Pair[Any]:
        """The two files, or their frames if they are videos or a recording."""
        if self.frames is None:
            return Pair(self.left, self.right)
        left, right = self.frames
        return Pair(read_frame(self.left, left), self.right and read_frame(self.right, right))

    def all(self) -> list[Path]:
        """The files that the result depends on."""
        paths = self.left, self.right, *self.calibration, *self.volumes, self.info, *self.masks
        return [path for path in paths if path is not None]


def find_scene(path: PathLike) -> PairFiles:
    """The files of a scene folder, or those that go with a left image in a KITTI tree."""
    path = Path(path)
    if path.is_file() and path.resolve().parent.name in KITTI_VIEWS:
        return kitti_pair(path if path.parent.name in KITTI_VIEWS else path.resolve())
    if not path.is_dir():
        raise InputError(f"{path} {'is not a scene folder' if path.exists() else 'does not exist'}")
    images = {f.stem.lower(): f for f in sorted(path.iterdir()) if f.suffix.lower() in SUFFIXES}
    for left, right in _VIEW_NAMES:
        if left in images and right in images:
            volumes = _keep_existing(path / "im0.acrt")
            volumes += volumes and _keep_existing(path / "im1.acrt")
            info = path / "info.txt" if left == "iml" and (path / "info.txt").exists() else None
            calibration = _keep_existing(path / "calib.txt")
            return PairFiles(images[left], images[right], calibration, volumes, info, scene=path)
    expected = "im0 and im1, imL and imR, view1 and view5, or left and right"
    raise InputError(f"{path} holds no pair: expected {expected}")


def kitti_pair(left: Path) -> PairFiles:
    root, frame = left.parent.parent, left.stem.partition("_")[0] + ".txt"
    places = root / "calib_cam_to_cam" / frame, root / "calib" / frame, root / "calib.txt"
    calibration = _keep_existing(*places)[:1]
    right = root / KITTI_VIEWS[left.parent.name] / left.name
    return PairFiles(left, right, calibration, scene=left)


def read_info(path: Path) -> tuple[int, int]:
    """The truth's scale, and the largest disparity to search."""
    words = re.sub(r"#.*", "", read_text(path)).split()
    if len(words) != 2 or not all(re.fullmatch(r"[1-9][0-9]{0,3}", word) for word in words):
        raise InputError(f"{path} must hold two whole numbers: the truth's scale and the range")
    return int(words[0]), int(words[1]) + 1  # the file rounds the largest disparity down


def read_mask(path: PathLike) -> np.ndarray:
    pixels = read_image(path)[..., 0]
    brightest = max(pixels.max(), 1)
    return pixels == (255 if brightest > 1 and pixels.dtype == np.uint8 else brightest)


def read_truth(scene: Path) -> Truth | None:
    """The scene's ground truth, or None if it has none."""
    if not scene.exists():
        raise InputError(f"{scene} does not exist")
    if scene.is_file():
        root = scene.resolve().parent.parent
        found = _keep_existing(*(root / folder / scene.name for folder in _KITTI_TRUTHS))
        return Truth(read_disparity(found[0])) if found else None
    if (scene / "disp0GT.pfm").exists():
        truth = Truth(read_disparity(scene / "disp0GT.pfm"))
        visible = scene / "mask0nocc.png"
        masks = {"nonocc": read_mask(visible)} if visible.exists() else {}
        return dataclasses.replace(truth, masks=masks | truth.regions())
    if (scene / "groundtruth.png").exists():
        scale, _ = read_info(scene / "info.txt")
        files = _keep_existing(*(scene / f"{name}.png" for name in ("nonocc", "all", "disc")))
        disparity = read_image(scene / "groundtruth.png")[..., 0] / scale
        if not files:
            disparity[disparity == 0] = np.inf
        return Truth(disparity, {file.stem: read_mask(file) for file in files}, scale)
    if (scene / "disp1.png").exists():
        return _truth_2005(scene)
    return None


def as_truth(truth: Any, mask: Any = None) -> Truth:
    """Accepts an array, a file or a scene folder, and perhaps a mask as an array or a file."""
    if not isinstance(truth, str | os.PathLike):
        values = host_array(truth)
        if values.ndim != 2 or values.dtype.kind not in "uif":
            raise InputError("a truth is an H x W array of disparities, a file or a scene folder")
        found: Truth | None = Truth(values)
    elif Path(truth).is_dir():
        found = read_truth(Path(truth))
    else:
        found = Truth(read_disparity(truth, option="--truth-scale"))
    if found is None:
        raise InputError(f"{truth} has no ground truth: name its file")
    if mask is None:
        return found
    within = read_mask(mask) if isinstance(mask, str | os.PathLike) else host_array(mask)
    return dataclasses.replace(found, masks={"all": within.astype(bool)})


def _truth_2005(scene: Path) -> Truth:
    files = _keep_existing(scene / "disp1.png", scene / "disp5.png")
    left, *right = (read_disparity(file, 1).astype(np.float64) for file in files)
    scale = min(max(round(_FULL_WIDTH_2005 / left.shape[1]), 1), 3)
    left /= scale
    masks = {"all": np.isfinite(left)}
    if right and right[0].shape == left.shape:  # visible where the two truths agree
        known = np.where(masks["all"], left, 0)
        match = np.round(np.arange(left.shape[1]) - known).astype(int)
        seen = np.take_along_axis(right[0] / scale, match.clip(0), axis=1)
        masks = {"nonocc": (match >= 0) & (abs(seen - known) <= 1), **masks}
    return Truth(left, masks)


def _keep_existing(*paths: Path) -> tuple[Path, ...]:
    return tuple(path for path in paths if path.exists())


def motorcycle() -> tuple[Pair[np.ndarray], Truth]:
    """Middlebury's Motorcycle pair, which the build puts into the package."""
    folder = native.installed_package() / "sample"
    views = Pair("left", "right").map(lambda side: read_image(folder / f"motorcycle_{side}.png"))
    with np.load(folder / "motorcycle_disp.npz") as stored:
        truth = stored["arr_0"]
    return views, Truth(np.where(np.isfinite(truth), truth, np.inf))
