"""One view's labels on the GPU. Every method only queues work."""

import numpy as np

from lestereo_gpu.device.array import Array
from lestereo_gpu.device.cuda import CudaDevice
from lestereo_gpu.device.structs import STRUCTS, LaunchShape
from lestereo_gpu.expansion.cuda.tiling import WARP
from lestereo_gpu.expansion.cuda.unary import pack_blocks
from lestereo_gpu.expansion.problem import Problem
from lestereo_gpu.settings import Settings


class DeviceLabels:
    """At a level without a filter, planes from the level above come with their unary costs."""

    def __init__(self, device: CudaDevice, problem: Problem, settings: Settings) -> None:
        self._device, (height, width), level = device, problem.shape, problem.level
        self.array = device.empty((height, width, 4), np.float32)  # a, b, c and the unary cost
        self.cost = device.pack(STRUCTS["Cost"], problem.cost.fields())
        if problem.planes is not None:
            shape = height, width * min(level.block, WARP)
            cost = device.pack(STRUCTS["Cost"], {}) if level.radius else self.cost
            arguments = problem.planes, cost, pack_blocks(problem), self.array
            device.run("planes_to_labels", shape, *arguments)
        self._fields = {  # they keep the arrays alive
            **{"labels": self.array, "weights": problem.weights, "targets": problem.targets},
            **{"width": width, "height": height, "neighbours": settings.neighbors},
            "range": (*problem.disparity_range, problem.margin),
            "truncation": settings.smoothness_cap,
        }
        self.labeling = device.pack(STRUCTS["Labeling"], self._fields)

    def row_energies(self) -> Array:
        rows = self._device.empty(self.array.shape[:1], np.float32)
        self._device.bind("row_energies", LaunchShape(WARP), self.labeling, rows)(rows.shape[0])
        return rows

    def planes(self) -> Array:
        return self._device.run("labels_to_planes", self.array.shape, self.array)
