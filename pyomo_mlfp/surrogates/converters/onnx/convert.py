"""From an ONNX model to a surrogate."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.onnx.reading import check_contents, is_real, read_model
from pyomo_mlfp.surrogates.converters.onnx.reference import reference_prediction
from pyomo_mlfp.surrogates.converters.onnx.translate import translate
from pyomo_mlfp.surrogates.converters.onnx.trees import points_among_splits
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.surrogates.trees.forest import Forest

MAX_INPUTS = 1_000_000
# The evaluator keeps some operators, and all attributes, in float32.
_TOLERANCE = 1e-4


def convert_file(path: Path, request: Request) -> Conversion:
    """Convert the model in an ONNX file."""
    return convert_model(read_model(path), request, str(path))


def convert_model(model: Any, request: Request, name: str = "the ONNX model") -> Conversion:
    """Convert an `onnx.ModelProto`: to a network where it is a chain, else to a graph."""
    try:
        check_contents(model)
        shapes = _input_shapes(model, request)
        with np.errstate(all="ignore"):
            predictor = translate(model, shapes)
    except ValueError as error:
        raise ValueError(f"Cannot convert {name}: {str(error).rstrip('.')}.") from error

    def reference(points: Array) -> Array:
        try:
            return reference_prediction(model, shapes, points)
        except Exception as error:
            raise ValueError(
                f"Cannot check the conversion of {name}, which the onnx package fails to run "
                f"({error}). Export it again, with opset 13 or later."
            ) from error

    probes = points_among_splits(predictor, 16) if isinstance(predictor, Forest) else None
    return Conversion(Surrogate(predictor), reference, probes, _TOLERANCE)


def _input_shapes(model: Any, request: Request) -> dict[str, tuple[int, ...]]:
    """The shape of each input for a batch of one."""
    # Old exporters list the weights among the inputs.
    weights = {tensor.name for tensor in model.graph.initializer}
    inputs = [entry for entry in model.graph.input if entry.name not in weights]
    given = request.input_shapes if len(request.input_shapes or ()) == len(inputs) else None
    n_inputs = request.n_inputs if len(inputs) == 1 else None
    shapes = {
        entry.name: _shape(entry, n_inputs, given[place] if given else None)
        for place, entry in enumerate(inputs)
    }
    count = sum(map(math.prod, shapes.values()))
    if not 0 < count <= MAX_INPUTS:
        raise ValueError(f"it claims {count:,} inputs, and must have from 1 to {MAX_INPUTS:,}")
    return shapes


def _shape(entry: Any, n_inputs: int | None, given: tuple[int, ...] | None) -> tuple[int, ...]:
    tensor = entry.type.tensor_type
    if not is_real(tensor.elem_type):
        raise ValueError(f"its input {entry.name!r} is not a tensor of real numbers")
    # An open size reads as 0.
    sizes = [max(dimension.dim_value, 0) for dimension in tensor.shape.dim]
    if tensor.HasField("shape") and all(sizes):
        if len(sizes) < 2 or math.prod(sizes) == n_inputs:
            return tuple(sizes)
        return (1, *sizes[1:])
    if tensor.HasField("shape") and all(sizes[1:]):
        return (1, *sizes[1:])
    if given:
        return (1, *given)
    if n_inputs and len(sizes) <= 2:
        return (1, n_inputs)
    raise ValueError(
        f"its input {entry.name!r} has axes of open size. Give as_surrogate the input_shape of "
        "one sample, without the batch axis"
    )
