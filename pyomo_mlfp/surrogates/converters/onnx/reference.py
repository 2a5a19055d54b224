"""An ONNX model's own prediction, from the evaluator that comes with the onnx package."""

import copy
import math
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._extras import require
from pyomo_mlfp.surrogates.converters.onnx.reading import as_array, is_real, onnx, tensors_of

reference = require("onnx.reference", extra="onnx", purpose="Reading an ONNX model")


class BatchNormalization(reference.op_run.OpRun):  # type: ignore[name-defined]
    """Before opset 14 the evaluator's own mixes in the batch's statistics, as in training."""

    def _run(self, x: Array, *statistics: Array, epsilon: float = 1e-5, **_: Any) -> tuple[Array]:
        scale, shift, mean, variance = statistics
        normalized = (np.moveaxis(x, 1, -1) - mean) / np.sqrt(variance + epsilon)
        return (np.moveaxis(normalized * scale + shift, -1, 1),)


class MaxPool(reference.op_run.OpRun):  # type: ignore[name-defined]
    """The evaluator's own misplaces the padding."""

    def _run(self, x: Array, **layout: Any) -> tuple[Array]:
        rank = x.ndim - 2
        pads, mode = layout.get("pads") or [0] * (2 * rank), layout.get("auto_pad") or ""
        for axis, kernel in enumerate(layout["kernel_shape"]):
            x = np.moveaxis(x, axis + 2, -1)
            stride, gap = ((layout.get(k) or [1] * rank)[axis] for k in ("strides", "dilations"))
            size, reach, before = x.shape[-1], (kernel - 1) * gap + 1, pads[axis]
            room = (size + before + pads[axis + rank] - reach) / stride
            count = (math.ceil(room) if layout.get("ceil_mode") else math.floor(room)) + 1
            if mode.startswith("SAME"):
                count = math.ceil(size / stride)
                before = max(0, (count - 1) * stride + reach - size + (mode == "SAME_LOWER")) // 2
            starts = range(-before, min(count * stride - before, size), stride)
            windows = ([i for i in range(s, s + reach, gap) if 0 <= i < size] for s in starts)
            x = np.stack([x[..., window].max(axis=-1) for window in windows], axis=axis + 2)
        return (x,)


def reference_prediction(model: Any, shapes: dict[str, tuple[int, ...]], points: Array) -> Array:
    """The outputs in float64, so that rounding can neither hide a fault nor pass for one."""
    evaluator = reference.ReferenceEvaluator(_widened(model), new_ops=[BatchNormalization, MaxPool])
    cuts = np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1]
    rows = []
    for point in points:
        parts = zip(shapes.items(), np.split(point, cuts), strict=True)
        outputs: Any = evaluator.run(None, {name: x.reshape(shape) for (name, shape), x in parts})
        rows.append(np.concatenate([np.ravel(output) for output in outputs]))
    return np.array(rows)


def _widened(model: Any) -> Any:
    model = copy.deepcopy(model)
    del model.functions[:]
    for tensor in tensors_of(model):
        if is_real(tensor.data_type):
            tensor.CopyFrom(onnx.numpy_helper.from_array(as_array(tensor), tensor.name))
    for node in model.graph.node:
        for attribute in node.attribute:
            if node.op_type == "Cast" and attribute.name == "to" and is_real(attribute.i):
                attribute.i = onnx.TensorProto.DOUBLE
            if node.op_type == "Constant" and attribute.name.startswith("value_float"):
                values = np.array(onnx.helper.get_attribute_value(attribute))
                tensor = onnx.numpy_helper.from_array(values)
                attribute.CopyFrom(onnx.helper.make_attribute("value", tensor))
    return model
