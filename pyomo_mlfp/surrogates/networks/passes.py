"""A network's outputs and derivatives, in closed form.

With `z_l` the sums that enter layer `l`'s activation, the tangents `Z_l = dz_l/dx` are carried
forward and the adjoints `g_l` of the weighted outputs back. Then the weighted Hessian is
`sum_l Z_l' diag(g_l * activation''(z_l)) Z_l`, with no Hessian per output.
"""

from functools import cached_property
from itertools import groupby

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS, Activation, Derivatives
from pyomo_mlfp.surrogates.networks.formula import Formula

Function = Activation | Formula

# The tangents of a piece of a batch hold about this many numbers, and so stay in the cache.
_PIECE_NUMBERS = 2**15
# A piece has at least this many rows in its products, since every piece reads all the weights.
_PIECE_ROWS = 256


class Layers:
    """A network arranged for evaluation: the hidden layers, and a linear last layer as `head`."""

    def __init__(
        self, weights: tuple[Array, ...], biases: tuple[Array, ...], functions: tuple[Function, ...]
    ) -> None:
        self.n_inputs, self.n_outputs = weights[0].shape[1], len(biases[-1])
        depth = len(weights) - (len(weights) > 1 and functions[-1] is ACTIVATIONS["identity"])
        self.head = (weights[-1], biases[-1]) if depth < len(weights) else None
        self.weights, self.biases = weights[:depth], biases[:depth]
        self.functions = functions[:depth]
        self.first_tangent = np.ascontiguousarray(weights[0].T)
        self.is_curved = any(function.curved for function in self.functions)
        # Forward mode costs a row per input and reverse mode a row per output. Forward mode gets
        # an allowance, since the Hessian reuses its tangents.
        self.prefers_forward = self.n_inputs <= self.n_outputs + 4

        ends = np.cumsum([len(bias) for bias in self.biases]).tolist()
        self.piece_size = max(_PIECE_NUMBERS // ends[-1], _PIECE_ROWS) // self.n_inputs + 1
        self.spans = [slice(*span) for span in zip([0, *ends], ends, strict=False)]
        # Neighbours with one activation are differentiated together.
        self.runs: list[tuple[Function, slice]] = []
        for _, run in groupby(range(depth), lambda layer: id(functions[layer])):
            members = list(run)
            span = slice(self.spans[members[0]].start, self.spans[members[-1]].stop)
            self.runs.append((functions[members[0]], span))


class PointPass:
    """One point. numpy's overhead per call dominates, so all layers are joined in one vector."""

    def __init__(self, layers: Layers, point: Array) -> None:
        self._layers = layers
        self._sums: list[Array] = []
        self._values: list[Array] = []
        self._slopes: list[Array] = []
        self._tangents: list[Array] = []
        self._jacobian: Array | None = None
        for weight, bias, function in zip(
            layers.weights, layers.biases, layers.functions, strict=True
        ):
            z = weight.dot(point)
            z += bias
            point = function.value(z)
            self._sums.append(z)
            self._values.append(point)
        if layers.head:
            point = layers.head[0].dot(point) + layers.head[1]
        self.outputs = point[None]

    @property
    def jacobian(self) -> Array:
        if self._jacobian is None:
            layers = self._layers
            self._differentiate()
            if self._tangents or layers.prefers_forward:
                rows = (self._carry_forward()[-1] * self._slopes[-1]).T
                rows = layers.head[0].dot(rows) if layers.head else rows
            else:
                rows = layers.head[0] if layers.head else np.eye(layers.n_outputs)
                for weight, slope in zip(layers.weights[::-1], self._slopes[::-1], strict=True):
                    rows = (rows * slope).dot(weight)
            self._jacobian = rows[None]
        return self._jacobian

    def hessian(self, weights: Array) -> Array:
        layers = self._layers
        if not layers.is_curved:
            return np.zeros((1, layers.n_inputs, layers.n_inputs))
        self._differentiate()
        adjoint = weights[0].dot(layers.head[0]) if layers.head else weights[0]
        adjoints = [adjoint]
        for weight, slope in zip(layers.weights[:0:-1], self._slopes[:0:-1], strict=True):
            adjoint = (adjoint * slope).dot(weight)
            adjoints.append(adjoint)
        curvatures = np.concatenate(adjoints[::-1])
        curvatures *= self._curvature
        tangents = np.concatenate(self._carry_forward(), axis=1)
        return (tangents * curvatures).dot(tangents.T)[None]

    def _differentiate(self) -> None:
        if self._slopes:
            return
        runs = self._layers.runs
        sums, values = np.concatenate(self._sums), np.concatenate(self._values)
        if len(runs) == 1:
            slope, self._curvature = runs[0][0].derivatives(sums, values)
        else:
            parts = [function.derivatives(sums[span], values[span]) for function, span in runs]
            slope, self._curvature = np.concatenate(parts, axis=1)
        self._slopes = [slope[span] for span in self._layers.spans]

    def _carry_forward(self) -> list[Array]:
        if not self._tangents:
            tangents = [self._layers.first_tangent]
            for weight, slope in zip(self._layers.weights[1:], self._slopes, strict=False):
                tangents.append((tangents[-1] * slope).dot(weight.T))
            self._tangents = tangents
        return self._tangents


class BatchPass:
    """Many points. Derivatives come a piece of the batch at a time, which bounds their memory."""

    def __init__(self, layers: Layers, points: Array) -> None:
        self._layers = layers
        self._sums: list[Array] = []
        self._values: list[Array] = []
        for weight, bias, function in zip(
            layers.weights, layers.biases, layers.functions, strict=True
        ):
            z = points @ weight.T
            z += bias
            points = function.value(z)
            self._sums.append(z)
            self._values.append(points)
        self.outputs = points @ layers.head[0].T + layers.head[1] if layers.head else points
        size = layers.piece_size
        self._pieces = [slice(start, start + size) for start in range(0, len(points), size)]

    @cached_property
    def jacobian(self) -> Array:
        return np.concatenate([self._piece(rows).jacobian() for rows in self._pieces])

    def hessian(self, weights: Array) -> Array:
        if not self._layers.is_curved:
            return np.zeros((len(weights), self._layers.n_inputs, self._layers.n_inputs))
        return np.concatenate([self._piece(rows).hessian(weights[rows]) for rows in self._pieces])

    def _piece(self, rows: slice) -> "_Piece":
        return self._whole if len(self._pieces) == 1 else self._differentiated(rows)

    @cached_property
    def _whole(self) -> "_Piece":
        return self._differentiated(slice(None))

    def _differentiated(self, rows: slice) -> "_Piece":
        parts = zip(self._layers.functions, self._sums, self._values, strict=True)
        derivatives = [function.derivatives(z[rows], value[rows]) for function, z, value in parts]
        return _Piece(self._layers, derivatives, is_kept=len(self._pieces) == 1)


class _Piece:
    """Tangents are `(n_inputs, k, width)`, so that a layer is one large product."""

    def __init__(self, layers: Layers, derivatives: list[Derivatives], *, is_kept: bool) -> None:
        self._layers = layers
        self._slopes, self._curvatures = zip(*derivatives, strict=True)
        is_narrow = layers.n_inputs <= layers.n_outputs
        self._is_forward = layers.prefers_forward if is_kept else is_narrow

    def jacobian(self) -> Array:
        layers = self._layers
        if self._is_forward:
            rows = self._tangents[-1] * self._slopes[-1]
            return (_times(rows, layers.head[0].T) if layers.head else rows).transpose(1, 2, 0)
        rows = (layers.head[0] if layers.head else np.eye(layers.n_outputs))[:, None]
        for weight, slope in zip(layers.weights[::-1], self._slopes[::-1], strict=True):
            rows = _times(rows * slope, weight)
        return rows.transpose(1, 0, 2)

    def hessian(self, weights: Array) -> Array:
        layers = self._layers
        hessian = np.zeros((len(weights), layers.n_inputs, layers.n_inputs))
        adjoint = weights @ layers.head[0] if layers.head else weights
        for layer, tangent in reversed(list(enumerate(self._tangents))):
            if layers.functions[layer].curved:
                weighted = tangent * (adjoint * self._curvatures[layer])
                hessian += weighted.transpose(1, 0, 2) @ tangent.transpose(1, 2, 0)
            if layer:
                adjoint = (adjoint * self._slopes[layer]) @ layers.weights[layer]
        return hessian

    @cached_property
    def _tangents(self) -> list[Array]:
        tangents = [self._layers.first_tangent[:, None]]
        for weight, slope in zip(self._layers.weights[1:], self._slopes, strict=False):
            tangents.append(_times(tangents[-1] * slope, weight.T))
        return tangents


def _times(stack: Array, matrix: Array) -> Array:
    """`stack @ matrix` as a single product."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], matrix.shape[1])
