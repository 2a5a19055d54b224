"""Chains of affine layers and element-wise activations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import activated
from pyomo_mlfp.surrogates.networks.activations import Activation, activation_named
from pyomo_mlfp.surrogates.networks.formula import Formula
from pyomo_mlfp.surrogates.networks.passes import BatchPass, Layers, PointPass
from pyomo_mlfp.surrogates.networks.steps import widths_of
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as

# `predict` works on pieces of at most this many numbers per layer, to bound its memory.
_PIECE = 2**20


@stored_as("network")
@dataclass(frozen=True, eq=False)
class Network(Predictor):
    """`a <- activation(weight @ a + bias)`, layer by layer. A weight is `(n_out, n_in)`.

    The network keeps the arrays it is given, without a copy.
    """

    weights: tuple[Array, ...]
    biases: tuple[Array, ...]
    activations: tuple[str | Formula, ...]

    def __post_init__(self) -> None:
        if not len(self.weights) == len(self.biases) == len(self.activations) > 0:
            raise ValueError("A network needs a weight, a bias and an activation for each layer.")
        width = self.weights[0].shape[-1:]
        layers = zip(self.weights, self.biases, self.activations, strict=True)
        for number, (weight, bias, activation) in enumerate(layers, start=1):
            if bias.ndim != 1 or weight.shape != bias.shape + width or not weight.size:
                raise ValueError(
                    f"Layer {number} of the network has weights of shape {weight.shape} and "
                    f"biases of shape {bias.shape}, which do not fit inputs of shape {width}."
                )
            if not (all_finite(weight) and all_finite(bias)):
                raise ValueError(
                    f"Layer {number} of the network has weights that are not finite. "
                    "Train it again, with scaled data or a lower learning rate."
                )
            if isinstance(activation, str):
                activation_named(activation)
            else:
                widths_of(activation.steps, len(bias))
            width = bias.shape

    @property
    def n_inputs(self) -> int:
        return self.weights[0].shape[1]

    @property
    def n_outputs(self) -> int:
        return self.weights[-1].shape[0]

    @cached_property
    def functions(self) -> tuple[Activation | Formula, ...]:
        """Each layer's activation."""
        return tuple(activation_named(a) if isinstance(a, str) else a for a in self.activations)

    @property
    def is_smooth(self) -> bool:
        return all(function.smooth for function in self.functions)

    @property
    def has_curvature(self) -> bool:
        return self.is_smooth or any(function.curved for function in self.functions)

    @property
    def description(self) -> str:
        widths = "-".join(map(str, [self.n_inputs, *map(len, self.biases)]))
        names = (name if isinstance(name, str) else "formula" for name in self.activations)
        nonlinear = ", ".join(dict.fromkeys(name for name in names if name != "identity"))
        return f"network {widths} ({nonlinear or 'linear'})"

    def at(self, points: Array) -> Pass:
        if len(points) == 1:
            return PointPass(self._layers, points[0])
        return BatchPass(self._layers, points)

    def predict(self, points: Array) -> Array:
        outputs = np.empty((len(points), self.n_outputs))
        rows = max(1, _PIECE // max(map(len, self.biases)))
        layers = list(zip(self.weights, self.biases, self.functions, strict=True))
        for start in range(0, len(points), rows):
            values = points[start : start + rows]
            for weight, bias, function in layers:
                values = function.value(values @ weight.T + bias)
            outputs[start : start + rows] = values
        return outputs

    def enclose(self, x: Enclosure) -> Enclosure:
        for layer in range(len(self.weights)):
            x = self.enclose_activation(layer, self.enclose_sums(layer, x))
        return x

    def enclose_sums(self, layer: int, x: Enclosure) -> Enclosure:
        # Between dense layers, interval arithmetic costs time and adds nothing.
        return x.affine(self.weights[layer], self.biases[layer], with_limits=False)

    def enclose_activation(self, layer: int, sums: Enclosure) -> Enclosure:
        activation = self.activations[layer]
        if isinstance(activation, str):
            return activated(activation, sums, with_limits=layer == len(self.weights) - 1)
        return activation.enclose(sums)

    def rescaled(
        self,
        input_scale: Array | float = 1.0,
        input_shift: Array | float = 0.0,
        output_scale: Array | float = 1.0,
        output_shift: Array | float = 0.0,
    ) -> "Network":
        """The network `self(x * input_scale + input_shift) * output_scale + output_shift`."""
        weights, biases, activations = list(self.weights), list(self.biases), self.activations
        biases[0] = biases[0] + weights[0] @ np.broadcast_to(input_shift, self.n_inputs)
        weights[0] = weights[0] * input_scale
        if activations[-1] != "identity":
            weights.append(np.eye(self.n_outputs))
            biases.append(np.zeros(self.n_outputs))
            activations = (*activations, "identity")
        weights[-1] = weights[-1] * np.reshape(output_scale, (-1, 1))
        biases[-1] = biases[-1] * output_scale + output_shift
        return Network(tuple(weights), tuple(biases), activations)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Leaves out the caches, which hold functions that cannot be pickled.
        return Network, (self.weights, self.biases, self.activations)

    @cached_property
    def _layers(self) -> Layers:
        return Layers(self.weights, self.biases, self.functions)


def all_finite(values: Array) -> bool:
    """Whether every number is finite, found without a temporary array."""
    return not values.size or bool(np.isfinite(values.min()) and np.isfinite(values.max()))
