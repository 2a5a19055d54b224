"""The interface of a kernel, and the kernels that do not depend on position."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.predictor import stored_as


class Terms(Protocol):
    """`m` functions at each of `k` points in `n` dimensions."""

    @property
    def values(self) -> Array:
        """Shape `(k, m)`."""

    @property
    def gradients(self) -> Array:
        """Shape `(k, m, n)`."""

    def curvature(self, weights: Array) -> Array:
        """The Hessians summed with `weights` of shape `(k, m)`: shape `(k, n, n)`."""


class Kernel(ABC):
    """A function `K(x, c)`, differentiated in `x`."""

    @abstractmethod
    def between(self, points: Array, centers: Array) -> Terms:
        """`K(x, c)` for each point and centre."""

    @abstractmethod
    def diagonal(self, points: Array) -> Terms:
        """The single term `K(x, x)`, differentiated in both arguments at once."""

    @abstractmethod
    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        """Bounds on `K(x, c)` for each centre; without centres, on `K(x, x)`."""

    def moment(self, reach: Array, order: float) -> Array:
        """A bound on the integral of `|w'h|**order` over the kernel's frequencies `w`.

        It holds for all steps `|h| <= reach`, of shape `(n_inputs, k)`. It is infinite unless the
        kernel is known to be positive definite. See `remainder.py`.
        """
        return np.full(reach.shape[1], np.inf)

    @property
    def is_smooth(self) -> bool:
        """False if the first derivative jumps somewhere."""
        return True


class FlatTerms:
    """Terms that all have one constant value."""

    def __init__(self, level: float, points: Array, count: int = 1) -> None:
        self.level = level
        self._shape = (len(points), count, points.shape[1])

    @property
    def values(self) -> Array:
        return np.full(self._shape[:2], self.level)

    @property
    def gradients(self) -> Array:
        return np.zeros(self._shape)

    def curvature(self, weights: Array) -> Array:
        count, _, width = self._shape
        return np.zeros((count, width, width))


@stored_as("constant_kernel")
@dataclass(frozen=True, eq=False)
class Constant(Kernel):
    """`K = level`."""

    level: float

    def between(self, points: Array, centers: Array) -> Terms:
        return FlatTerms(self.level, points, len(centers))

    def diagonal(self, points: Array) -> Terms:
        return FlatTerms(self.level, points)

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        return Enclosure.of_constants(
            x.boxes, [self.level] * (1 if centers is None else len(centers))
        )

    def moment(self, reach: Array, order: float) -> Array:
        return np.full(reach.shape[1], np.inf if self.level < 0 else self.level * (order == 0))


@stored_as("white_kernel")
@dataclass(frozen=True, eq=False)
class White(Kernel):
    """Noise: it adds to the variance at a point and correlates with no other observation."""

    level: float

    def between(self, points: Array, centers: Array) -> Terms:
        return FlatTerms(0.0, points, len(centers))

    def diagonal(self, points: Array) -> Terms:
        return FlatTerms(self.level, points)

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        return Enclosure.of_constants(
            x.boxes, self.level if centers is None else [0] * len(centers)
        )

    def moment(self, reach: Array, order: float) -> Array:
        return np.full(reach.shape[1], np.inf if self.level < 0 else 0.0)


def outer_sum(weights: Array, first: Array, second: Array) -> Array:
    """Per point, the sum over the terms of `weight * outer(first, second)`."""
    return first.mT @ (weights[:, :, None] * second)


def add_to_diagonal(matrices: Array, diagonals: Array) -> Array:
    """Add to the diagonal of each matrix, in place."""
    np.einsum("kii->ki", matrices)[...] += diagonals
    return matrices
