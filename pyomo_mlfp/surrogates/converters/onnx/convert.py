"""From an ONNX model to a surrogate."""

import contextlib
import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.comparison import SINGLE, disagreement, tolerance_for
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request, wide_probe_points
from pyomo_mlfp.surrogates.converters.onnx.reading import check_contents, is_real, read_model
from pyomo_mlfp.surrogates.converters.onnx.reference import (
    evaluator_prediction,
    input_types,
    runtime_predictor,
)
from pyomo_mlfp.surrogates.converters.onnx.translate import translate
from pyomo_mlfp.surrogates.converters.onnx.trees import points_among_splits
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.surrogates.trees.forest import Forest

MAX_INPUTS = 1_000_000
# The evaluator keeps some operators, and all attributes, in float32.
_TOLERANCE = tolerance_for(SINGLE)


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

    probes = wide_probe_points(predictor.n_inputs)
    if isinstance(predictor, Forest):
        probes = points_among_splits(predictor, 16)
    # The evaluator comes with onnx, but it fails on some valid models and is wrong on
    # others, such as grouped transposed convolutions.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        evaluate = partial(evaluator_prediction, model, shapes)
        if not disagreement(predictor.predict, evaluate, probes, _TOLERANCE, SINGLE):
            return Conversion(Surrogate(predictor))
    try:
        reference = runtime_predictor(model, shapes)
        reference(probes[:1])
    except ImportError:
        raise
    except Exception as error:
        raise ValueError(
            f"Cannot confirm the conversion of {name}: onnxruntime fails to run it ({error}). "
            "Export it again, with opset 13 or later."
        ) from error
    is_half = np.dtype(np.float16) in input_types(model, shapes).values()
    rounding = float(np.finfo(np.float16).eps) if is_half else SINGLE
    return Conversion(Surrogate(predictor), reference, probes, tolerance_for(rounding), rounding)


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
