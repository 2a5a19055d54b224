"""Read an ONNX file, and nothing but that file."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_mlfp._extras import require

onnx = require("onnx", extra="onnx", purpose="Reading an ONNX model")

MAX_BYTES = 2**30
MAX_NODES = 20_000


def read_model(path: Path) -> Any:
    """Parse the file without following its references to other files."""
    from google.protobuf.message import DecodeError

    size = path.stat().st_size
    if size > MAX_BYTES:
        raise ValueError(f"{path} has {size:,} bytes; the limit for ONNX files is {MAX_BYTES:,}.")
    try:
        model = onnx.ModelProto.FromString(path.read_bytes())
    except DecodeError:
        model = None
    if model is None or not model.graph.output or not model.opset_import:
        raise ValueError(
            f"{path} is not an ONNX file, or is truncated. A Keras file's name must end in .keras. "
            "Other formats, such as .pt, .pt2, .h5 and pickles, can run code: load the model with "
            "its own library, and pass the model itself instead of its path."
        )
    return model


def check_contents(model: Any) -> None:
    """Refuse a model that is too large, or whose weights lie elsewhere."""
    if len(model.graph.node) > MAX_NODES:
        raise ValueError(f"it has {len(model.graph.node):,} nodes, and the limit is {MAX_NODES:,}")
    if model.graph.sparse_initializer:
        raise ValueError("it has sparse initializers. Export it with dense weights")
    for tensor in tensors_of(model):
        if tensor.data_location == onnx.TensorProto.EXTERNAL or tensor.external_data:
            raise ValueError(
                f"the weights {tensor.name!r} are external data, in another file, which is never "
                "read. If you trust the files, pass onnx.load(path) instead of the path; or "
                "export with external_data=False"
            )


def tensors_of(model: Any) -> Iterator[Any]:
    """The initializers, and the tensors in the nodes' attributes."""
    yield from model.graph.initializer
    for node in model.graph.node:
        yield from (attribute.t for attribute in node.attribute if attribute.HasField("t"))


def as_array(tensor: Any) -> np.ndarray:
    """A tensor's values: float64, int64 or bool."""
    claimed = math.prod(tensor.dims)
    if min(tensor.dims, default=0) < 0 or claimed > tensor.ByteSize():
        raise ValueError(f"the tensor {tensor.name!r} claims {claimed:,} values, but holds fewer")
    values = onnx.numpy_helper.to_array(tensor)
    if values.dtype.kind in "iub":
        return values if values.dtype.kind == "b" else values.astype(np.int64)
    if values.dtype.kind in "OSUc":
        raise ValueError(f"the tensor {tensor.name!r} does not hold real numbers")
    return values.astype(np.float64)


def attributes_of(node: Any) -> dict[str, Any]:
    """A node's attributes as numbers, text, lists and arrays."""
    return {a.name: _plain(onnx.helper.get_attribute_value(a)) for a in node.attribute}


def is_real(element_type: int) -> bool:
    """Whether an ONNX element type is one of floating-point numbers."""
    types = onnx.TensorProto
    return element_type in (types.FLOAT, types.DOUBLE, types.FLOAT16, types.BFLOAT16)


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(member) for member in value]
    if isinstance(value, onnx.TensorProto):
        return as_array(value)
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    if not isinstance(value, int | float):
        raise ValueError("it has an attribute that is not a number, a text or a tensor")
    return value
