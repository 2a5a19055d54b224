"""The other ways to put a network into Pyomo: OMLT, and a grey box written by hand."""

import copy
from typing import Any

import numpy as np
import pyomo.environ as pyo
import torch
from omlt import OmltBlock
from omlt.neuralnet import (
    FullSpaceSmoothNNFormulation,
    NetworkDefinition,
    ReducedSpaceSmoothNNFormulation,
)
from omlt.neuralnet.layer import DenseLayer, InputLayer
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxModel
from scipy.sparse import coo_matrix
from torch.autograd.functional import hessian, jacobian


def frozen_double(network: torch.nn.Module) -> torch.nn.Module:
    return copy.deepcopy(network).double().requires_grad_(False)


class HandWritten(ExternalGreyBoxModel):
    """Vectorised autograd, with one Hessian of the weighted outputs."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self.shape = (network[-1].out_features, network[0].in_features)
        self.entries = tuple(np.indices(self.shape).reshape(2, -1))
        self.triangle = np.tril_indices(self.shape[1])

    def input_names(self) -> list[str]:
        return [f"x{i}" for i in range(self.shape[1])]

    def output_names(self) -> list[str]:
        return [f"y{i}" for i in range(self.shape[0])]

    def set_input_values(self, input_values: Any) -> None:
        self.x = torch.tensor(np.asarray(input_values), dtype=torch.float64)

    def set_output_constraint_multipliers(self, multipliers: Any) -> None:
        self.weights = torch.tensor(np.asarray(multipliers), dtype=torch.float64)

    def evaluate_outputs(self) -> np.ndarray:
        return self.network(self.x).numpy()

    def evaluate_jacobian_outputs(self) -> coo_matrix:
        slopes = jacobian(self.network, self.x, vectorize=True).numpy()
        return coo_matrix((slopes.ravel(), self.entries), self.shape)

    def evaluate_hessian_outputs(self) -> coo_matrix:
        bends = hessian(lambda x: self.network(x) @ self.weights, self.x, vectorize=True).numpy()
        return coo_matrix((bends[self.triangle], self.triangle), bends.shape)


def add_omlt_block(m: pyo.ConcreteModel, network: Any, start: np.ndarray, form: str) -> None:
    """`m.net`, straight from the weights. `form` is "reduced", "full" or "full, initialised"."""
    definition = NetworkDefinition(scaled_input_bounds=dict.fromkeys(range(len(start)), (-2, 2)))
    layers = [InputLayer([len(start)])]
    definition.add_layer(layers[0])
    for linear in network[::2]:
        weights, bias = (part.detach().double().numpy() for part in (linear.weight, linear.bias))
        activation = "linear" if linear is network[-1] else "tanh"
        sizes = [linear.in_features], [linear.out_features]
        layers.append(DenseLayer(*sizes, weights.T, bias, activation=activation))
        definition.add_layer(layers[-1])
        definition.add_edge(*layers[-2:])
    m.net = OmltBlock()
    reduced = form == "reduced"
    kind = ReducedSpaceSmoothNNFormulation if reduced else FullSpaceSmoothNNFormulation
    m.net.build_formulation(kind(definition))
    _set(m.net.inputs, start)
    _set(m.net.scaled_inputs, start)
    if not reduced:
        _set(m.net.layer[id(layers[0])].z, start)
    if form == "full, initialised":
        values = start
        for layer in layers[1:]:
            sums = values @ layer.weights + layer.biases
            values = sums if layer is layers[-1] else np.tanh(sums)
            _set(m.net.layer[id(layer)].zhat, sums)
            _set(m.net.layer[id(layer)].z, values)
        _set(m.net.scaled_outputs, values)
        _set(m.net.outputs, values)


def _set(variable: pyo.Var, values: np.ndarray) -> None:
    for member, value in zip(variable.values(), values.tolist(), strict=True):
        member.set_value(value, skip_validation=True)
