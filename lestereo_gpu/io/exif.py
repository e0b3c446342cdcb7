"""The focal length that a camera has written into a photo."""

import math
from typing import Any

_EXIF, _FOCAL, _FOCAL_35, _WIDTH, _HEIGHT = 0x8769, 0x920A, 0xA405, 0xA002, 0xA003
_RESOLUTION, _UNIT = 0xA20E, 0xA210  # of the sensor
_MILLIMETRES = {2: 25.4, 3: 10, 4: 1, 5: 0.001}  # by the unit's code
_FILM_DIAGONAL = math.hypot(36, 24)


def focal_from_exif(exif: Any, height: int, width: int) -> float | None:
    """In the pixels of an image of that size, from Pillow's `Exif`; None if it is implausible."""
    tags, longer = exif.get_ifd(_EXIF), max(height, width)
    if equivalent := tags.get(_FOCAL_35):
        focal = equivalent * math.hypot(height, width) / _FILM_DIAGONAL
    else:
        original = max(tags.get(_WIDTH, 0), tags.get(_HEIGHT, 0)) or longer
        pixels = tags.get(_RESOLUTION, 0) / _MILLIMETRES.get(tags.get(_UNIT, 2), math.inf)
        focal = tags.get(_FOCAL, 0) * pixels * longer / original
    return float(focal) if 0.2 * longer < focal < 30 * longer else None
