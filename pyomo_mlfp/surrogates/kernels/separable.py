"""Negated distances that are sums over the inputs, of which exponential kernels are made."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import activated
from pyomo_mlfp.surrogates.bounds.smooth import quotient
from pyomo_mlfp.surrogates.kernels.kernel import FlatTerms, Kernel, Terms
from pyomo_mlfp.surrogates.predictor import stored_as


@dataclass
class _SeparableTerms:
    values: Array
    gradients: Array
    # The diagonals of the Hessians, of the gradients' shape.
    diagonals: Array

    def curvature(self, weights: Array) -> Array:
        return (weights[:, None, :] @ self.diagonals) * np.eye(self.diagonals.shape[2])


@stored_as("manhattan_kernel")
@dataclass(frozen=True, eq=False)
class Manhattan(Kernel):
    """`K = -sum(|x - c|)`."""

    @property
    def is_smooth(self) -> bool:
        return False

    def between(self, points: Array, centers: Array) -> Terms:
        offsets = centers - points[:, None, :]
        diagonals = np.broadcast_to(0.0, offsets.shape)
        return _SeparableTerms(-np.abs(offsets).sum(axis=2), np.sign(offsets), diagonals)

    def diagonal(self, points: Array) -> Terms:
        return FlatTerms(0.0, points)

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        if centers is None:
            return Enclosure.of_constants(x.boxes, 0.0)
        parts = (activated("abs", x[[i] * len(c)] - c) for i, c in enumerate(centers.T))
        return -reduce(add, parts)


@stored_as("chi_squared_kernel")
@dataclass(frozen=True, eq=False)
class ChiSquared(Kernel):
    """`K = -sum((x - c)**2 / (x + c))`, for inputs that are not negative."""

    def between(self, points: Array, centers: Array) -> Terms:
        # Where c is zero the term is -x, also in the limit x = 0.
        sums = np.where(centers == 0, 1.0, points[:, None, :] + centers)
        inverse = 1 / np.where(sums > 0, sums, np.nan)
        squares = (points[:, None, :] - centers) ** 2
        values = -np.where(centers == 0, points[:, None, :], squares * inverse).sum(axis=2)
        shares = (2 * centers * inverse) ** 2
        return _SeparableTerms(values, shares - 1, -2 * shares * inverse)

    def diagonal(self, points: Array) -> Terms:
        return FlatTerms(0.0, points)

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        if centers is None:
            return Enclosure.of_constants(x.boxes, 0.0)
        parts = []
        for i, c in enumerate(centers.T):
            # (x - c)**2 / (x + c), in a form that also holds where c is zero.
            column = x[[i] * len(c)]
            parts.append(
                column - 3 * c + quotient(4 * c * c, column.rescaled(0, c != 0, c + (c == 0)))
            )
        return -reduce(add, parts)
