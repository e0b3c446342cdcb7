"""MC-CNN cost volumes (Zbontar and LeCun 2016), computed in tiles with ONNX Runtime."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lestereo_gpu.core.journal import Report, portion
from lestereo_gpu.core.pair import Pair, Range
from lestereo_gpu.core.volume import in_view
from lestereo_gpu.errors import InputError, missing_extra

_TILE_PIXELS = 1 << 16
_BLOCK = 64  # columns whose cosines come from one matrix product

Layer = tuple[np.ndarray, np.ndarray]  # weights and biases


def _layers(weights: Mapping[str, np.ndarray], block: str) -> list[Layer]:
    found: list[Layer] = []
    while (name := f"{block}.{2 * len(found)}") + ".weight" in weights:
        found.append((weights[f"{name}.weight"], weights[f"{name}.bias"]))
    return found


def _remove_bias(volume: np.ndarray, low: int) -> np.ndarray:
    """Shifts a D x H x W volume by half a disparity, in place. The last layer is used up."""
    for index in range(len(volume) - 1):
        here, there = (in_view(low + index + step, volume.shape[2])[0] for step in (0, 1))
        both = slice(max(here.start, there.start), max(min(here.stop, there.stop), 0))
        volume[index, :, both] = (volume[index, :, both] + volume[index + 1, :, both]) / 2
    return volume[:-1]


class Network:
    """The fast network compares two features by their cosine, the accurate one with more layers."""

    def __init__(
        self,
        weights: Mapping[str, np.ndarray],
        accurate: bool,
        device: int | None,
        threads: int,
        is_biased: bool = False,
    ) -> None:
        """`device` is the GPU to use if the runtime has a provider for it. Biased weights give
        half a pixel too much, by training with negatives from one side."""
        self.is_biased = is_biased
        try:
            convolutions, dense = _layers(weights, "conv_blocks"), _layers(weights, "fl_blocks")
            self._radius = sum(kernel.shape[-1] // 2 for kernel, _ in convolutions)
            if not convolutions or (len(dense) > 1) != accurate:
                raise KeyError("the layers are those of another network")
            self._features = _session(_feature_steps(convolutions, accurate), 4, device, threads)
            self._compare = None
            if accurate:
                # The first dense layer is linear in each side, so each pixel's half is made once.
                self._halves, self._bias = np.split(dense[0][0].T, 2), dense[0][1]
                self._compare = _session(_comparison_steps(dense[1:]), 2, device, threads)
            patch = np.zeros((2 * self._radius + 1,) * 2, np.float32)
            self._tile([patch] * 2, 0, np.empty((1, 1, 1)), lambda _: None)  # shows wrong shapes
        except ImportError as error:
            raise missing_extra("MC-CNN", "mccnn") from error
        except Exception as error:  # ONNX Runtime's errors share no other base
            kind = "accurate" if accurate else "fast"
            raise InputError(f"the weights do not fit the {kind} MC-CNN network") from error

    def volume(self, greys: Pair[np.ndarray], disparity_range: Range, report: Report) -> np.ndarray:
        """The costs, D x H x W, from the range's low end. Entries out of view mean nothing."""
        height, width = greys.left.shape
        is_biased = self.is_biased and disparity_range.high + 1 < width
        disparity_range = Range(disparity_range.low, disparity_range.high + is_biased)
        standard = ((grey - grey.mean()) / max(grey.std(), 1e-6) for grey in greys)
        pair = [np.pad(image, self._radius, mode="edge") for image in standard]
        volume = np.zeros((disparity_range.layers, height, width), np.float32)
        rows = max(_TILE_PIXELS // width // (4 if self._compare else 1), 8)
        for top in range(0, height, rows):
            bottom = min(top + rows, height)
            tiles = [image[top : bottom + 2 * self._radius] for image in pair]
            part = portion(report, top / height, bottom / height)
            self._tile(tiles, int(disparity_range.low), volume[:, top:bottom], part)
        return _remove_bias(volume, int(disparity_range.low)) if is_biased else volume

    def _tile(self, tiles: list[np.ndarray], low: int, out: np.ndarray, report: Report) -> None:
        own, other = (self._features(tile[None, None])[0] for tile in tiles)
        if self._compare is None:
            _cosine_costs(own, other, low, out)
            report(1)
            return
        own, other = own @ self._halves[0] + self._bias, other @ self._halves[1]
        for index, layer in enumerate(out):
            columns, matches = in_view(low + index, layer.shape[1])
            for row in range(0, len(layer), 2):  # a few rows at a time stay in cache
                rows = slice(row, row + 2)
                hidden = own[rows, columns] + other[rows, matches]
                similarity = self._compare(hidden.reshape(-1, hidden.shape[-1]))
                layer[rows, columns] = 1 - similarity.reshape(hidden.shape[:2])
            report((index + 1) / len(out))


def _cosine_costs(own: np.ndarray, other: np.ndarray, low: int, out: np.ndarray) -> None:
    """Writes the D x h x w costs to `out`, from features that are C x h x w."""
    layers, _, width = out.shape
    for features in (own, other):
        features /= np.sqrt(np.einsum("yxc,yxc->yx", features, features))[..., None] + 1e-12
    for start in range(0, width, _BLOCK):
        x = np.arange(start, min(start + _BLOCK, width))
        match = (x - np.arange(low, low + layers)[:, None]).clip(0, width - 1)
        first = match.min()
        cosines = own[:, x] @ other[:, first : match.max() + 1].transpose(0, 2, 1)
        out[:, :, x] = 1 - cosines[:, x - start, match - first].transpose(1, 0, 2)


Operation = tuple[str, tuple[np.ndarray, ...], dict[str, Any]]  # its constants and attributes


def _feature_steps(layers: list[Layer], last_relu: bool) -> list[Operation]:
    steps: list[Operation] = []
    for layer in layers:
        steps += [("Conv", layer, {}), ("Relu", (), {})]
    return [*steps[: None if last_relu else -1], ("Transpose", (), {"perm": [0, 2, 3, 1]})]


def _comparison_steps(layers: list[Layer]) -> list[Operation]:
    steps: list[Operation] = []
    for layer in layers:
        steps += [("Relu", (), {}), ("Gemm", layer, {"transB": 1})]
    return [*steps, ("Sigmoid", (), {})]


def _session(
    steps: list[Operation], rank: int, device: int | None, threads: int
) -> Callable[[np.ndarray], np.ndarray]:
    """A function that runs the operations one after another."""
    import onnxruntime
    from onnx import TensorProto, helper, numpy_helper

    nodes, constants = [], list[Any]()
    for index, (operation, arrays, attributes) in enumerate(steps):
        names = [f"constant{index}_{k}" for k in range(len(arrays))]
        constants += map(numpy_helper.from_array, arrays, names)
        ends = [f"x{index}", *names], [f"x{index + 1}"]
        nodes.append(helper.make_node(operation, *ends, **attributes))
    kind = TensorProto.FLOAT, [None] * rank
    first, last = (helper.make_tensor_value_info(f"x{index}", *kind) for index in (0, len(steps)))
    graph = helper.make_graph(nodes, "mccnn", [first], [last], constants)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 4
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    providers: list[Any] = ["CPUExecutionProvider"]
    if device is not None and "CUDAExecutionProvider" in onnxruntime.get_available_providers():
        providers.insert(0, ("CUDAExecutionProvider", {"device_id": device}))
    session = onnxruntime.InferenceSession(model.SerializeToString(), options, providers)
    return lambda values: session.run(None, {"x0": values})[0]
