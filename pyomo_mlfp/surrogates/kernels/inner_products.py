"""Kernels that depend on the inner product of their arguments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import activated
from pyomo_mlfp.surrogates.kernels.kernel import FlatTerms, Kernel, Terms
from pyomo_mlfp.surrogates.predictor import stored_as
from pyomo_mlfp.surrogates.transforms.normalization import Normalization


@stored_as("dot_kernel")
@dataclass(frozen=True, eq=False)
class Dot(Kernel):
    """`K = factor * x'c + offset`."""

    factor: float
    offset: float

    def between(self, points: Array, centers: Array) -> Terms:
        gradients = np.broadcast_to(self.factor * centers, (len(points), *centers.shape))
        return _QuadraticTerms(self.factor * (points @ centers.T) + self.offset, gradients, 0.0)

    def diagonal(self, points: Array) -> Terms:
        values = self.factor * np.sum(points**2, axis=1, keepdims=True) + self.offset
        return _QuadraticTerms(values, 2 * self.factor * points[:, None, :], 2 * self.factor)

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        products = activated("square", x).total() if centers is None else x.affine(centers)
        return products.rescaled(0.0, self.factor, self.offset)

    def moment(self, reach: Array, order: float) -> Array:
        """Its functions are linear, so they leave no remainder after the linear terms."""
        is_exact = order > 2 and self.factor >= 0 and self.offset >= 0
        return np.full(reach.shape[1], 0.0 if is_exact else np.inf)


@dataclass
class _QuadraticTerms:
    values: Array
    gradients: Array
    # Each term's Hessian is this multiple of the identity.
    second_derivative: float

    def curvature(self, weights: Array) -> Array:
        return (
            self.second_derivative
            * weights.sum(axis=1)[:, None, None]
            * np.eye(self.gradients.shape[2])
        )


@stored_as("cosine_kernel")
@dataclass(frozen=True, eq=False)
class Cosine(Kernel):
    """`K = x'c / (|x| |c|)`."""

    def between(self, points: Array, centers: Array) -> Terms:
        return _CosineTerms(points, centers)

    def diagonal(self, points: Array) -> Terms:
        return FlatTerms(1.0, points)

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        if centers is None:
            return Enclosure.of_constants(x.boxes, 1.0)
        normalization = Normalization("l2", len(x))
        return normalization.enclose(x).affine(normalization.predict(centers))


class _CosineTerms:
    def __init__(self, points: Array, centers: Array) -> None:
        normalization = Normalization("l2", points.shape[1])
        self._directions = normalization.at(points)
        self._centers = normalization.predict(centers)
        self.values = self._directions.outputs @ self._centers.T

    @cached_property
    def gradients(self) -> Array:
        return self._centers @ self._directions.jacobian

    def curvature(self, weights: Array) -> Array:
        return self._directions.hessian(weights @ self._centers)
