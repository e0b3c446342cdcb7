"""One view on the device, and the launch that computes a batch's unary costs."""

import cupy
import numpy as np
from cupy import ndarray

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.backends.cuda.launcher import SCENE, Kernel
from lestereo_gpu.backends.cuda.tiling import Tiling
from lestereo_gpu.errors import InputError
from lestereo_gpu.model.view import FeatureTerm, View, guide_colours
from lestereo_gpu.settings import Settings

_UPLOAD_BYTES = 64 << 20  # at a time, so that a mapped volume is never copied whole on the host


def free_memory() -> int:
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


class DeviceUnary:
    """Uploads on the current stream, and is ready when constructed."""

    def __init__(self, view: View, settings: Settings, kernel: Kernel) -> None:
        self._kernel = kernel
        self._guided = settings.aggregation == "guided"
        self._arrays: list[ndarray] = []
        self._scene = scene = np.zeros((), SCENE)
        (scene["height"], scene["width"]), scene["radius"] = view.shape, settings.radius
        scene["falloff"] = 255 / settings.gamma

        guide = guide_colours(view.image)
        images = {"guide": guide.transpose(2, 0, 1)}
        if self._guided:
            statistics = native.guide_statistics(native.pad(guide), view.shape, settings, (1, 1))
            images["statistics"] = statistics[..., 0, 0].transpose(2, 0, 1)
        if isinstance(term := view.cost, FeatureTerm):
            images["own"] = term.own.view(np.int32).transpose(2, 0, 1)
            images["other"] = term.other.view(np.int32).transpose(2, 0, 1)
            scene["weights"], scene["caps"] = term.weights, term.caps
        else:
            images["volume"] = term.costs
            scene["layers"], scene["borrowed"] = len(term.costs), term.borrowed
            scene["first"], scene["direction"] = term.first, term.direction
            scene["volume_cap"] = term.cap

        needed, free = sum(image.nbytes for image in images.values()), free_memory()
        if needed > free:
            what = "the cost volume and the images" if "volume" in images else "the images"
            raise InputError(
                f"{what} need {needed >> 20} MB on the GPU, which has {free >> 20} MB free: "
                "use the cpu backend, or smaller images"
            )
        for name, image in images.items():
            scene[name] = self._upload(image)

    def launch(
        self, requests: ndarray, costs: ndarray, pitch: int, tiling: Tiling, spill: ndarray | None
    ) -> None:
        """Queue the costs of N x 8 `requests`, each at its multiple of `pitch` in `costs`."""
        count, room = len(requests), 0 if spill is None else spill.size
        if costs.size < count * pitch or room < count * tiling.spill_floats:
            raise ValueError("the batch's buffers are too small")
        arguments = [self._scene, requests, costs, pitch]
        if self._guided:
            arguments += [tiling.width, tiling.height, spill if tiling.spill_floats else None]
        grid = count, tiling.across, tiling.down
        self._kernel.launch(grid, tiling.threads, arguments, tiling.shared_bytes)

    def _upload(self, image: np.ndarray) -> int:
        array = cupy.empty(image.shape, image.dtype)
        self._arrays.append(array)
        layers = max(_UPLOAD_BYTES // image[0].nbytes, 1)
        for start in range(0, len(image), layers):
            part = np.ascontiguousarray(image[start : start + layers])
            array[start : start + layers].set(part)
            cupy.cuda.get_current_stream().synchronize()  # `set` keeps no reference to `part`
        return int(array.data.ptr)
