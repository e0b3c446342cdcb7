"""The raw matching costs, as every kernel takes them. See kernels/common/cost.h."""

from typing import Any, NamedTuple

from lestereo_gpu.device.array import Array


class FeatureCost(NamedTuple):
    """The distance between four features of a pixel and those interpolated at its match:

    weights[0] * min(the sum of the first three differences, caps[0])
    + weights[1] * min(the fourth difference, caps[1])
    """

    own: Array  # int32, H x W x 2: four positive features of 16 bits
    other: Array
    weights: tuple[float, float]
    caps: tuple[int, int]

    @property
    def size(self) -> tuple[int, int]:
        return self.own.size

    @property
    def maximum(self) -> float:
        return self.weights[0] * self.caps[0] + self.weights[1] * self.caps[1]

    def fields(self) -> dict[str, Any]:
        """The fields of the kernels' struct `Cost`."""
        return self._asdict() | {"height": self.size[0], "width": self.size[1]}


class VolumeCost(NamedTuple):
    """min(the volume interpolated at the disparity, volume_cap)"""

    volume: Array  # float32, D x H x W
    first: int  # the disparity of layer 0
    direction: int  # what each further layer adds: 1, or -1 in the right view
    borrowed: bool  # it is the other view's volume, which is read at the match
    volume_cap: float

    @property
    def size(self) -> tuple[int, int]:
        return self.volume.shape[1], self.volume.shape[2]

    @property
    def maximum(self) -> float:
        return self.volume_cap

    def fields(self) -> dict[str, Any]:
        """The fields of the kernels' struct `Cost`."""
        sizes = zip(("layers", "height", "width"), self.volume.shape, strict=True)
        return self._asdict() | dict(sizes)


Cost = FeatureCost | VolumeCost
