"""What the stages ask of a device: to run their kernels, and a few primitives."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lestereo_gpu.core.interop import host_array
from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.device.arguments import Map, Parameter, Value, pack_struct
from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cost import Cost

T = TypeVar("T")
Shape = tuple[int, int]

_MAX_MEDIAN_WORK = 200_000_000  # neighbours weighed in one call, for Ctrl-C and a GPU's watchdog


class SgmParams(NamedTuple):
    """Semi-global matching on blocks. See kernels/common/sgm.h."""

    block: int  # pixels a side; its cost is the mean over two of its rows
    disparity_range: Range
    num_paths: int  # 4 or 8
    scale: float  # turns a raw cost into a byte
    out_of_view: float  # the raw cost of a pixel without a match
    penalties: tuple[int, int, float, float]  # p1, p2, and the grey differences that halve them


class Device(ABC):
    """The CPU or a GPU. Its methods take arrays from any device, and give arrays on this one. On a
    GPU they only queue work, except for `get`. Images are H x W or H x W x C."""

    def __init__(self) -> None:
        self._copies = weakref.WeakKeyDictionary[Array, Any]()  # until `release`

    def run(self, kernel: str, shape: Sequence[int], *arguments: Any) -> Any:
        """Run a kernel of kernels/stages/ for each pixel of `shape`. None leaves an optional map
        out. The maps that the arguments stop short of are made with that shape, and returned."""
        parameters, (height, width) = self.parameters(kernel), shape[:2]
        made = []
        for kind in parameters[len(arguments) :]:
            assert isinstance(kind, Map) and kind.is_written, f"{kernel} lacks an argument"
            made.append(self.empty((height, width, *kind.element.shape), kind.element.base))
        self._launch(kernel, (height, width), [*arguments, *made])
        return made[0] if len(made) == 1 else tuple(made)

    def weighted_median(
        self,
        planes: Array,
        colours: Array,
        kept: Array,
        radius: int,
        gamma: float,
        weights: Array | None = None,
    ) -> Array:
        """Each pixel outside the mask `kept` takes the plane, among those within `radius`, that
        gives it the colour-weighted median disparity. `weights` (H x W) scale each plane's say."""
        if not radius:
            return planes
        (height, width), filtered = kept.shape, self.empty(planes.shape, np.float32)
        inputs = planes, weights, colours, kept, radius, 1 / gamma
        rows = max(_MAX_MEDIAN_WORK // (width * (2 * radius + 1) ** 2), 1)
        for top in range(0, height, rows):
            self.run("weighted_median", (min(rows, height - top), width), *inputs, top, filtered)
        return filtered

    def keep(self, data: T) -> T:
        """The same tuples of arrays, in a form that may outlive the match in a Result."""
        return data

    def release(self) -> None:
        """Forget the copies of arrays that were made for one match."""
        self._copies.clear()

    def close(self) -> None:
        """Give back what memory it can. The device may still be used."""
        self.release()

    def argument(self, kind: Parameter, value: Any) -> Any:
        """An argument as the kernel takes it: arrays lie on this device, and structs are packed."""
        if isinstance(value, Array):
            return self.resident(value).data
        if isinstance(value, np.ndarray) and not value.dtype.names:
            return value if isinstance(kind, Value) else self.put(value).data
        if isinstance(value, Cost):
            value = value.fields()
        return self.pack(kind.passed, value) if isinstance(value, dict) else value

    def pack(self, kind: np.dtype, fields: dict[str, Any]) -> np.ndarray:
        """A struct from its fields. The caller must keep the arrays that it points to."""
        on_device = {k: self.resident(v).data for k, v in fields.items() if isinstance(v, Array)}
        return pack_struct(kind, fields | on_device)

    @abstractmethod
    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array: ...

    @abstractmethod
    def put(self, values: np.ndarray) -> Array:
        """The values must stay as they are until the match ends."""

    def borrow(self, values: Any) -> Array:
        """A user's NumPy or CuPy array, with its own strides if it lies on this device already."""
        values = host_array(values)
        kind = np.dtype(np.float64) if values.itemsize > 8 else values.dtype.newbyteorder("=")
        with np.errstate(over="ignore"):
            return self.put(np.require(values, kind, "A"))

    def get(self, *arrays: Array) -> list[np.ndarray]:
        """The values on the host, after one wait. Treat them as read-only."""
        return self.prefetch(*arrays)()

    @abstractmethod
    def prefetch(self, *arrays: Array) -> Callable[[], list[np.ndarray]]:
        """A `get` for later, which then needs no wait if another has come between. The arrays must
        not change."""

    @abstractmethod
    def resident(self, array: Array) -> Array:
        """The array itself if it lies on this device, and else a copy that does."""

    @abstractmethod
    def box_filter(self, values: Array, radius: int) -> Array:
        """The mean of each square window of a float image. The border is mirrored."""

    @abstractmethod
    def resize_area(self, values: Array, shape: Shape) -> Array:
        """A float image reduced to that shape, by the mean over each pixel's area."""

    @abstractmethod
    def resize_nearest(self, values: Array, shape: Shape) -> Array: ...

    @abstractmethod
    def sgm(self, cost: Cost, greys: Pair[Array], params: SgmParams) -> Pair[Array]:
        """Each block's best layer and its uniqueness (H x W x 2), in both views. `cost` is the left
        view's, and `greys` have a pixel for each block."""

    @abstractmethod
    def parameters(self, kernel: str) -> list[Parameter]: ...

    @abstractmethod
    def _launch(self, kernel: str, shape: Shape, arguments: list[Any]) -> None: ...
