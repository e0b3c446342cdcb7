"""True disparities, and the masks that they are scored in."""

from dataclasses import dataclass, field

import numpy as np

from lestereo_gpu.errors import InputError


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
