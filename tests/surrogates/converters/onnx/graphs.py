"""Small ONNX models, and onnxruntime as their reference."""

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

from pyomo_mlfp import as_surrogate


def node(operator, inputs="x", output="y", **attributes):
    return helper.make_node(operator, inputs.split(), output.split(), **attributes)


def model_of(nodes, shape=(4,), opset=20, inputs="x", outputs="y", batch="k", **constants):
    """A constant given as a tuple is the shape of random weights."""
    rng, tensors = np.random.default_rng(0), []
    for name, value in constants.items():
        array = rng.normal(size=value) if isinstance(value, tuple) else np.asarray(value)
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        tensors.append(numpy_helper.from_array(array, name))
    graph = helper.make_graph(
        nodes,
        "test",
        [
            helper.make_tensor_value_info(n, TensorProto.FLOAT, [batch, *shape])
            for n in inputs.split()
        ],
        [helper.make_tensor_value_info(n, TensorProto.FLOAT, None) for n in outputs.split()],
        tensors,
    )
    opsets = [helper.make_opsetid("", opset), helper.make_opsetid("ai.onnx.ml", 1)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=9)


def dense_model():
    nodes = [node("Gemm", "x w b", "z"), node("Tanh", "z", "a"), node("MatMul", "a v")]
    return model_of(nodes, w=(4, 3), b=(3,), v=(3, 2))


def runtime_prediction(model, points):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    source = model.SerializeToString() if hasattr(model, "graph") else str(model)
    session = onnxruntime.InferenceSession(source, options, providers=["CPUExecutionProvider"])
    entries, rows = session.get_inputs(), []
    for point in points.astype(np.float32):
        parts = zip(entries, np.split(point, len(entries)), strict=True)
        outputs = session.run(None, {e.name: x.reshape(1, *e.shape[1:]) for e, x in parts})
        rows.append(np.concatenate([output.ravel() for output in outputs]))
    return np.array(rows)


def assert_converts(model):
    """Values against onnxruntime, derivatives against central differences."""
    surrogate, rng = as_surrogate(model), np.random.default_rng(1)
    points = rng.normal(size=(3, surrogate.n_inputs))
    here = surrogate.at(points)
    np.testing.assert_allclose(here.outputs, runtime_prediction(model, points), 1e-4, 1e-5)

    step, weights = rng.normal(size=surrogate.n_inputs), rng.normal(size=surrogate.n_outputs)
    ahead, behind = surrogate.at(points + 1e-6 * step), surrogate.at(points - 1e-6 * step)
    slopes = (ahead.outputs - behind.outputs) / 2e-6
    np.testing.assert_allclose(here.jacobian @ step, slopes, 1e-5, 1e-6)
    bends = weights @ (ahead.jacobian - behind.jacobian) / 2e-6
    np.testing.assert_allclose(here.hessian(weights) @ step, bends, 1e-5, 1e-6)
    return surrogate
