"""The simplest predictor for a recorded program: a chain of stages or of layers, or a graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol
from pyomo_mlfp.surrogates.networks.formula import Formula
from pyomo_mlfp.surrogates.networks.graph import Graph
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.networks.steps import (
    Apply,
    Dense,
    Multiply,
    Power,
    Scale,
    Sparse,
    Step,
    is_curved,
    is_smooth,
    needed_for,
)
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise

# A sparse step of up to this many elements, zeros included, counts as a dense layer.
_SMALL_MATRIX = 20_000
# A function of the raw inputs needs an identity layer before it, which is dense.
_WIDEST_IDENTITY = 2_000

# The function and the parameter of the `Elementwise` stage that stands for an activation.
_STAGES = {
    "exp": ("exp", 1.0),
    "log": ("log", 1.0),
    "sqrt": ("power", 0.5),
    "square": ("power", 2.0),
    "reciprocal": ("power", -1.0),
    "sin": ("sin", 0.0),
    "cos": ("sin", np.pi / 2),
}

_Layer = tuple[Array, Array, list[Any]]


def as_network(result: Symbol, n_inputs: int) -> Network | Graph:
    """The function from the program's input to `result`."""
    program = needed_for(result.steps, result.number)
    return _as_chain(program, n_inputs) or Graph(tuple(program), n_inputs)


def as_transform(result: Symbol, n_inputs: int) -> Predictor:
    """Like `as_network`, but affine maps and element-wise functions become invertible stages."""
    ones, program = np.ones(n_inputs), needed_for(result.steps, result.number)
    if is_smooth(program) and not is_curved(program):
        at_zero = Graph(tuple(program), n_inputs).at(np.zeros((1, n_inputs)))
        weights, bias = np.array(at_zero.jacobian[0]), at_zero.outputs[0]
        is_scaling = np.array_equal(weights != 0, np.eye(n_inputs))
        return (
            Scaling.restoring(bias, weights.diagonal().copy())
            if is_scaling
            else Affine(weights, bias)
        )
    stages: list[Predictor] = []
    for step in program:
        match step:
            case Scale():
                stages.append(Scaling.restoring(step.shift * ones, step.scale * ones))
            case Power():
                stages.append(Elementwise("power", step.exponent * ones))
            case Apply() if step.function in _STAGES:
                function, parameter = _STAGES[step.function]
                stages.append(Elementwise(function, parameter * ones))
            case _:
                return as_network(result, n_inputs)
    return compose(*stages)


def _as_chain(steps: Sequence[Step], n_inputs: int) -> Network | None:
    """The network that computes the last value, or None if the program is not a chain."""
    layers = _layers(steps, len(steps), n_inputs)
    if layers is None:
        return None
    weights: list[Array] = []
    biases, activations = [], []
    pending: Scale | None = None
    for weight, bias, program in layers:
        if pending is not None:
            bias = bias + weight @ np.broadcast_to(pending.shift, weight.shape[1])
            weight = weight * pending.scale
        if program and isinstance(program[0], Scale) and not _reads_input(program[1:]):
            bias = bias * program[0].scale + program[0].shift
            if (program[0].scale != 1.0).any():
                weight = weight * program[0].scale[:, None]
            program = needed_for(program, len(program), source=1)
        is_last = len(weights) == len(layers) - 1
        pending = program.pop() if _ends_in_scale(program) and not is_last else None
        weights.append(weight)
        biases.append(bias)
        activations.append(_activation(program))
    return Network(tuple(weights), tuple(biases), tuple(activations))


def _layers(steps: Sequence[Step], result: int, n_inputs: int) -> list[_Layer] | None:
    """Each affine layer with the element-wise program after it, walking back from `result`."""
    # Per value, the affine step (or the input) of which it is an element-wise function.
    origins: list[int | None] = [0]
    for number, step in enumerate(steps, start=1):
        found = {origins[operand] for operand in step.operands}
        common = found.pop() if len(found) == 1 else None
        origins.append(number if isinstance(step, Dense | Sparse) else common)
    layers: list[_Layer] = []
    while origin := origins[result]:
        affine = steps[origin - 1]
        assert isinstance(affine, Dense | Sparse)
        matrix = _dense_matrix(affine)
        if matrix is None:
            return None
        layers.insert(0, (matrix, affine.bias, needed_for(steps, result, origin)))
        result = affine.operands[0]
    return None if origin is None else _with_input(layers, needed_for(steps, result), n_inputs)


def _with_input(layers: list[_Layer], program: list[Any], n_inputs: int) -> list[_Layer] | None:
    """Put the element-wise program that acts on the input before the layers."""
    if layers and not program:
        return layers
    if layers and len(program) == 1 and isinstance(program[0], Scale):
        weight, bias, after = layers[0]
        shift = weight @ np.broadcast_to(program[0].shift, n_inputs)
        return [(weight * program[0].scale, bias + shift, after), *layers[1:]]
    if n_inputs > _WIDEST_IDENTITY:
        return None
    return [(np.eye(n_inputs), np.zeros(n_inputs), program), *layers]


def _dense_matrix(step: Dense | Sparse) -> Array | None:
    if isinstance(step, Dense):
        return step.matrix
    if len(step.operands) > 1 or len(step.bias) * step.n_columns > _SMALL_MATRIX:
        return None
    matrix = np.zeros((len(step.bias), step.n_columns))
    np.add.at(matrix, (step.rows, step.columns), step.entries)
    return matrix


def _reads_input(program: list[Any]) -> bool:
    return any(0 in step.operands for step in program)


def _ends_in_scale(program: list[Any]) -> bool:
    return bool(program) and isinstance(program[-1], Scale)


def _activation(program: list[Any]) -> str | Formula:
    match program:
        case []:
            return "identity"
        case [Apply(function=function)]:
            return function
        case [Apply(function="sigmoid"), Multiply(operands=(0, 1) | (1, 0))]:
            return "swish"
    return Formula(tuple(program))
