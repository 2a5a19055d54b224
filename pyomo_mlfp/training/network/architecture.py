"""A dense network as a function of its parameters."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS, Activation
from pyomo_mlfp.surrogates.networks.network import Network


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """A forward pass over `k` rows, with what the derivatives by the parameters need."""

    matrices: list[Array]
    layer_inputs: list[Array]
    sums: list[Array]
    outputs: Array
    activation: Activation

    @cached_property
    def slopes(self) -> list[Array]:
        pairs = zip(self.sums, self.layer_inputs[1:], strict=True)
        return [self.activation.derivatives(total, value)[0] for total, value in pairs]

    def gradient(self, adjoint: Array) -> Array:
        """The gradient of `sum(adjoint * outputs)`."""
        parts: list[Array] = []
        for layer in reversed(range(len(self.matrices))):
            parts[:0] = (self.layer_inputs[layer].T @ adjoint).ravel(), adjoint.sum(axis=0)
            if layer:
                adjoint = (adjoint @ self.matrices[layer][:-1].T) * self.slopes[layer - 1]
        return np.concatenate(parts)

    def jacobian(self, factors: Array) -> Array:
        """The Jacobian of `(factors * outputs).ravel()`, transposed: a row per parameter."""
        k, n_outputs = self.outputs.shape
        end = sum(matrix.size for matrix in self.matrices)
        jacobian = np.empty((end, k * n_outputs))
        adjoint = (np.eye(n_outputs)[:, None, :] * factors).reshape(n_outputs, -1)
        for layer in reversed(range(len(self.matrices))):
            matrix = self.matrices[layer]
            block = jacobian[end - matrix.size : end].reshape(*matrix.shape, -1)
            inputs = np.repeat(self.layer_inputs[layer].T, n_outputs, axis=1)
            np.multiply(inputs[:, None, :], adjoint, out=block[:-1])
            block[-1] = adjoint
            end -= matrix.size
            if layer:
                adjoint = matrix[:-1] @ adjoint
                adjoint *= np.repeat(self.slopes[layer - 1].T, n_outputs, axis=1)
        return jacobian


@dataclass(frozen=True)
class Architecture:
    """The widths of a network, from its inputs to its outputs, and its hidden activation.

    The parameters are one vector: per layer, the transposed weights and then the biases.
    """

    widths: tuple[int, ...]
    activation: str

    @property
    def n_parameters(self) -> int:
        return sum((n_in + 1) * n_out for n_in, n_out in pairwise(self.widths))

    def initial(self, rng: np.random.Generator) -> Array:
        """Random parameters that keep signals of unit variance at about that size."""
        parts = []
        for n_in, n_out in pairwise(self.widths):
            parts += [rng.normal(0, n_in**-0.5, n_in * n_out), rng.normal(0, 0.5, n_out)]
        parts[-2] *= 0.1
        parts[-1] *= 0.0
        return np.concatenate(parts)

    def forward(self, parameters: Array, X: Array) -> ForwardPass:
        matrices = self._matrices(parameters)
        activation = ACTIVATIONS[self.activation]
        layer_inputs, sums = [X], []
        for matrix in matrices[:-1]:
            sums.append(layer_inputs[-1] @ matrix[:-1] + matrix[-1])
            layer_inputs.append(activation.value(sums[-1]))
        outputs = layer_inputs[-1] @ matrices[-1][:-1] + matrices[-1][-1]
        return ForwardPass(matrices, layer_inputs, sums, outputs, activation)

    def network(self, parameters: Array) -> Network:
        matrices = self._matrices(parameters)
        return Network(
            tuple(matrix[:-1].T.copy() for matrix in matrices),
            tuple(matrix[-1].copy() for matrix in matrices),
            (self.activation,) * (len(matrices) - 1) + ("identity",),
        )

    @staticmethod
    def parameters_of(network: Network) -> Array:
        layers = zip(network.weights, network.biases, strict=True)
        return np.concatenate([np.append(weight.T, bias) for weight, bias in layers])

    def _matrices(self, parameters: Array) -> list[Array]:
        matrices, start = [], 0
        for n_in, n_out in pairwise(self.widths):
            end = start + (n_in + 1) * n_out
            matrices.append(parameters[start:end].reshape(n_in + 1, n_out))
            start = end
        return matrices
