"""An ONNX model's own prediction, from the evaluator of the onnx package or from onnxruntime."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._extras import require
from pyomo_mlfp.surrogates.converters.onnx.reading import as_array, is_real, onnx, tensors_of

reference = require("onnx.reference", extra="onnx", purpose="Reading an ONNX model")

Shapes = dict[str, tuple[int, ...]]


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


def evaluator_prediction(model: Any, shapes: Shapes, points: Array) -> Array:
    """The outputs in float64, so that rounding can neither hide a fault nor pass for one."""
    evaluator = reference.ReferenceEvaluator(_widened(model), new_ops=[BatchNormalization, MaxPool])
    return _rows(evaluator, shapes, dict.fromkeys(shapes, np.float64), points)


def runtime_predictor(model: Any, shapes: Shapes) -> Callable[[Array], Array]:
    """The model in its own precision, as it is run in production."""
    runtime = require("onnxruntime", extra="onnx", purpose="Checking this ONNX model")
    model, options = copy.deepcopy(model), runtime.SessionOptions()
    # The declared shapes may fix the size of the batch.
    del model.graph.value_info[:]
    for entry in (*model.graph.input, *model.graph.output):
        entry.type.tensor_type.ClearField("shape")
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = runtime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
    return partial(_rows, session, shapes, input_types(model, shapes))


def input_types(model: Any, shapes: Shapes) -> dict[str, Any]:
    kinds = {entry.name: entry.type.tensor_type.elem_type for entry in model.graph.input}
    return {name: onnx.helper.tensor_dtype_to_np_dtype(kinds[name]) for name in shapes}


def _rows(session: Any, shapes: Shapes, types: dict[str, Any], points: Array) -> Array:
    cuts = np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1]
    rows = []
    for point in points:
        parts = zip(shapes.items(), np.split(point, cuts), strict=True)
        outputs = session.run(
            None, {name: x.reshape(shape).astype(types[name]) for (name, shape), x in parts}
        )
        rows.append(np.concatenate([np.ravel(output) for output in outputs]))
    return np.array(rows, dtype=np.float64)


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
