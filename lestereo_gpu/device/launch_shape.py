"""The shape of a CUDA launch. Planning one needs no CuPy, so it is apart from the launcher."""

from typing import NamedTuple

USUAL_SHARED_BYTES = 48 << 10  # what every GPU gives a thread block without being asked


class LaunchShape(NamedTuple):
    """All of a launch's shape but the grid's extent in x."""

    threads: int
    shared_bytes: int = 0
    grid_y: int = 1
    grid_z: int = 1
