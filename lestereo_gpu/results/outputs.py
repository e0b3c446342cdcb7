"""The optional outputs, by the names that `--save` and `Result.save` take."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from lestereo_gpu.errors import InputError


class Output(NamedTuple):
    pixel_bytes: int  # about, on disk
    files: tuple[str, ...]


ALWAYS = Output(7, ("disparity.pfm", "preview.png", "run.json"))
RECTIFIED = ("rectified_left.png", "rectified_right.png", "rectified_calib.txt")
EXTRAS = {
    "right": Output(4, ("disparity_right.pfm",)),
    "planes": Output(12, ("planes.npy",)),
    "normals": Output(15, ("normals.npy", "normals.png")),
    "confidence": Output(4, ("confidence.pfm", "valid.png")),
    "depth": Output(4, ("depth.pfm",)),
    "depth-png": Output(2, ("depth_mm.png",)),
    "depth-preview": Output(3, ("depth_preview.png",)),
    "depth-map": Output(2, ("depth_map.png",)),
    "tiff": Output(12, ("disparity.tif", "depth.tif", "confidence.tif")),
    "cloud": Output(27, ("cloud.ply",)),
    "mesh": Output(40, ("mesh.ply",)),
    "kitti": Output(2, ("disparity_kitti.png",)),
    "report": Output(12, ("report.html",)),
}
_NEED_A_CAMERA = {"depth", "depth-png", "depth-preview", "cloud", "mesh"}


def file_names(extras: Iterable[str] = EXTRAS, rectified: bool = True) -> list[str]:
    """The names of the files of these outputs; by default, all that a run can write."""
    optional = [name for extra in extras for name in EXTRAS[extra].files]
    return [*ALWAYS.files, *RECTIFIED * rectified, *optional]


def pixel_bytes(extras: Iterable[str]) -> int:
    return ALWAYS.pixel_bytes + sum(EXTRAS[extra].pixel_bytes for extra in extras)


def parse_extras(names: str | Iterable[str]) -> tuple[str, ...]:
    """The named outputs, in the order of `EXTRAS`. Raises for one that is unknown."""
    listed = names.split(",") if isinstance(names, str) else names
    wanted, choices = {name.strip() for name in listed} - {""}, [*EXTRAS, "all"]
    for name in sorted(wanted - set(choices)):
        raise InputError(f"there is no output {name!r}: choose from {', '.join(choices)}")
    return tuple(name for name in choices if name in wanted)


def resolve_extras(
    names: str | Iterable[str], *, camera: bool, both_views: bool, possible: Mapping[str, bool] = {}
) -> tuple[str, ...]:
    """Raises for an output that this run cannot give. `all` stands for those that it can, less
    any that `possible` denies."""
    wanted = set(parse_extras(names))
    if not camera and wanted & _NEED_A_CAMERA:
        raise InputError(
            "mesh, depth and cloud need a calibration (--calib), or a focal length and a baseline "
            "(--focal, --baseline)"
        )
    if not both_views and "right" in wanted:
        raise InputError(
            "the right view is matched only with post-processing, which is off (--no-postprocess)"
        )
    if "all" in wanted:
        possible = {**dict.fromkeys(_NEED_A_CAMERA, camera), "right": both_views, **possible}
        wanted |= {name for name in EXTRAS if possible.get(name, True)}
    return tuple(name for name in EXTRAS if name in wanted)
