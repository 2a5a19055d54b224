"""Run an ONNX graph on symbols, and so turn it into a predictor."""

import math
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.converters.onnx import arithmetic, reshaping
from pyomo_mlfp.surrogates.converters.onnx.reading import as_array, attributes_of, onnx
from pyomo_mlfp.surrogates.converters.onnx.trees import as_forest
from pyomo_mlfp.surrogates.converters.tracing.chain import as_network
from pyomo_mlfp.surrogates.converters.tracing.symbol import (
    MAX_NUMBERS,
    Symbol,
    arguments,
    end_to_end,
)
from pyomo_mlfp.surrogates.networks.graph import Graph
from pyomo_mlfp.surrogates.predictor import Predictor

OPERATORS = arithmetic.OPERATORS | reshaping.OPERATORS
TREES = "TreeEnsembleRegressor"
_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")
# What an operator raises on inputs or attributes that do not fit it.
_FAULTS = (
    *(NotImplementedError, ValueError, TypeError, LookupError),
    *(AttributeError, ArithmeticError, MemoryError),
)


def translate(model: Any, shapes: dict[str, tuple[int, ...]]) -> Predictor:
    """The model's outputs, end to end, as a function of its inputs of `shapes`, end to end."""
    _check_operators(model)
    translation = _Translation(model, shapes)
    for node in model.graph.node:
        try:
            translation.run(node)
        except _FAULTS as error:
            label = node.name or next(iter(node.output), "")
            raise ValueError(f"at the {node.op_type} node {label!r}, {error}") from error
    return translation.finish([output.name for output in model.graph.output])


def _check_operators(model: Any) -> None:
    unknown = {
        node.op_type if node.domain in _DOMAINS else f"{node.domain}.{node.op_type}"
        for node in model.graph.node
    } - {*OPERATORS, TREES}
    if unknown:
        raise ValueError(
            f"it has the unsupported operators {', '.join(sorted(map(str, unknown)))}. If it was "
            "exported from torch or Keras, pass that model. Otherwise fit a surrogate to its "
            "predictions: fit(Dataset(X, y)). Supported are: "
            f"{', '.join(sorted([*OPERATORS, TREES]))}"
        )


class _Translation:
    """The values so far. Trees cut the graph into stages, each with a program of its own."""

    def __init__(self, model: Any, shapes: dict[str, tuple[int, ...]]) -> None:
        versions = [entry.version for entry in model.opset_import if entry.domain in _DOMAINS[:2]]
        self._opset = max(versions, default=1)
        self._single_precision = not any(
            entry.type.tensor_type.elem_type == onnx.TensorProto.DOUBLE
            for entry in model.graph.input
        )
        self._values = {tensor.name: _weights(tensor) for tensor in model.graph.initializer}
        self._stages: list[Predictor] = []
        self._numbers = 0
        self._begin(shapes)

    def run(self, node: Any) -> None:
        inputs = [self._value(name) if name else None for name in node.input]
        attributes = attributes_of(node)
        if node.op_type == TREES:
            self._run_trees(inputs[0], attributes, node.output[0])
            return
        results = self._results(node, inputs, attributes)
        results = results if isinstance(results, tuple) else (results,)
        self._values.update(zip(node.output, results, strict=False))
        # The recording counts the numbers in the steps; these are the constants.
        self._numbers += sum(result.size for result in results if isinstance(result, np.ndarray))
        if self._numbers > MAX_NUMBERS:
            raise ValueError(f"the model passes the limit of {MAX_NUMBERS:,} numbers in all")

    def finish(self, outputs: list[str]) -> Predictor:
        self._end_stage(end_to_end([self._value(name) for name in outputs]))
        return compose(*self._stages) if self._stages else Graph((), self._width)

    def _begin(self, shapes: dict[str, tuple[int, ...]]) -> None:
        self._width = sum(map(math.prod, shapes.values()))
        constants = {
            name: value
            for name, value in self._values.items()
            if isinstance(value, np.ndarray | np.generic)
        }
        self._values = constants | dict(zip(shapes, arguments(list(shapes.values())), strict=True))

    def _end_stage(self, result: Any) -> None:
        if not isinstance(result, Symbol) or not result.size:
            raise ValueError("its outputs do not depend on its inputs")
        if result.number:
            self._stages.append(as_network(result, self._width))

    def _run_trees(self, x: Any, attributes: dict[str, Any], output: str) -> None:
        self._end_stage(x)
        self._stages.append(as_forest(attributes, x.size, single_precision=self._single_precision))
        self._begin({output: (1, self._stages[-1].n_outputs)})

    def _results(self, node: Any, inputs: list[Any], attributes: dict[str, Any]) -> Any:
        if node.op_type == "Split":
            attributes["num_outputs"] = len(node.output)
        if node.op_type in ("Softmax", "LogSoftmax") and self._opset < 13:
            # It then spans all the axes from `axis` on.
            x, axis = inputs[0], attributes.pop("axis", 1)
            flat = x.reshape((math.prod(x.shape[:axis]), -1))
            return OPERATORS[node.op_type](flat).reshape(x.shape)
        return OPERATORS[node.op_type](*inputs, **attributes)

    def _value(self, name: str) -> Any:
        if name not in self._values:
            cause = "reaches past the trees" if self._stages else "is never computed"
            raise ValueError(f"the value {name!r} {cause}")
        return self._values[name]


def _weights(tensor: Any) -> Any:
    try:
        values = as_array(tensor)
    except _FAULTS as error:
        raise ValueError(f"the weights {tensor.name!r} cannot be read: {error}") from error
    # A single infinity may be the limit of a Clip.
    if np.isnan(values).any() or (values.size > 1 and np.isinf(values).any()):
        raise ValueError(f"the weights {tensor.name!r} are not finite. Train the model again")
    return values
