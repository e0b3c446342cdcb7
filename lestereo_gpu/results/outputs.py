"""The optional outputs, by the names that `--save` and `Result.save` take."""

from collections.abc import Iterable

from lestereo_gpu.errors import InputError

# Each with about how many bytes a pixel it takes on disk.
EXTRAS = {
    "right": 4,
    "planes": 12,
    "normals": 15,
    "confidence": 4,
    "depth": 4,
    "cloud": 27,
    "kitti": 2,
    "report": 12,
}
ALWAYS_BYTES = 7


def checked_extras(
    names: str | Iterable[str], *, camera: bool, both_views: bool
) -> tuple[str, ...]:
    """Raises for an output that is unknown or that this run cannot give."""
    listed = names.split(",") if isinstance(names, str) else names
    wanted = {name.strip() for name in listed} - {""}
    for name in sorted(wanted - EXTRAS.keys()):
        raise InputError(f"there is no output {name!r}: choose from {', '.join(EXTRAS)}")
    if not camera and wanted & {"depth", "cloud"}:
        raise InputError("depth and cloud need a calibration, or a focal length and a baseline")
    if not both_views and "right" in wanted:
        raise InputError("the right view is matched only with post-processing, which is turned off")
    return tuple(name for name in EXTRAS if name in wanted)
