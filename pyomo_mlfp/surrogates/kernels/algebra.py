"""Sums, products and functions of kernels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import activated
from pyomo_mlfp.surrogates.bounds.smooth import power, product
from pyomo_mlfp.surrogates.kernels.kernel import Constant, FlatTerms, Kernel, Terms, outer_sum
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS, power_derivatives
from pyomo_mlfp.surrogates.predictor import stored_as


@dataclass(frozen=True, eq=False)
class _Pair(Kernel):
    first: Kernel
    second: Kernel

    @property
    def is_smooth(self) -> bool:
        return self.first.is_smooth and self.second.is_smooth


@stored_as("kernel_sum")
@dataclass(frozen=True, eq=False)
class Sum(_Pair):
    """`K = first + second`."""

    def between(self, points: Array, centers: Array) -> Terms:
        return _add(self.first.between(points, centers), self.second.between(points, centers))

    def diagonal(self, points: Array) -> Terms:
        return _add(self.first.diagonal(points), self.second.diagonal(points))

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        return self.first.enclose(x, centers) + self.second.enclose(x, centers)

    def moment(self, reach: Array, order: float) -> Array:
        return self.first.moment(reach, order) + self.second.moment(reach, order)


@stored_as("kernel_product")
@dataclass(frozen=True, eq=False)
class Product(_Pair):
    """`K = first * second`."""

    def between(self, points: Array, centers: Array) -> Terms:
        return _multiply(self.first.between(points, centers), self.second.between(points, centers))

    def diagonal(self, points: Array) -> Terms:
        return _multiply(self.first.diagonal(points), self.second.diagonal(points))

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        for factor, other in ((self.first, self.second), (self.second, self.first)):
            if isinstance(factor, Constant):
                return other.enclose(x, centers) * factor.level
        return product(self.first.enclose(x, centers), self.second.enclose(x, centers))

    def moment(self, reach: Array, order: float) -> Array:
        """The factors' frequencies add, so Minkowski's inequality applies."""
        first = self.first.moment(reach, order) * self.second.moment(reach, 0.0)
        second = self.second.moment(reach, order) * self.first.moment(reach, 0.0)
        p = max(order, 1.0)
        total = (first ** (1 / p) + second ** (1 / p)) ** p if order else first
        return np.where(np.isnan(total), np.inf, total)


@stored_as("mapped_kernel")
@dataclass(frozen=True, eq=False)
class Mapped(Kernel):
    """`inner ** parameter` for "power", else `function(parameter * inner)`: "exp" or "tanh"."""

    function: str
    parameter: float
    inner: Kernel

    def __post_init__(self) -> None:
        if self.function not in ("power", "exp", "tanh"):
            raise ValueError(f"{self.function!r} is none of the functions power, exp, tanh.")

    @property
    def is_smooth(self) -> bool:
        return self.inner.is_smooth

    def between(self, points: Array, centers: Array) -> Terms:
        return _MappedTerms(self, self.inner.between(points, centers))

    def diagonal(self, points: Array) -> Terms:
        return _MappedTerms(self, self.inner.diagonal(points))

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        inner = self.inner.enclose(x, centers)
        if self.function == "power":
            return power(inner, self.parameter)
        return activated(self.function, inner * self.parameter)

    def moment(self, reach: Array, order: float) -> Array:
        if self.function != "power" or self.parameter not in range(1, 100):
            return super().moment(reach, order)
        # A whole power is a product of equal factors.
        mass, count = self.inner.moment(reach, 0.0), self.parameter
        return (
            self.inner.moment(reach, order) * mass ** (count - 1) * count ** max(order, order > 0)
        )


def _add(first: Terms, second: Terms) -> Terms:
    if isinstance(first, FlatTerms):
        first, second = second, first
    if isinstance(second, FlatTerms):
        return _ShiftedTerms(first, 1.0, second.level)
    return _SumTerms(first, second)


def _multiply(first: Terms, second: Terms) -> Terms:
    if isinstance(first, FlatTerms):
        first, second = second, first
    if isinstance(second, FlatTerms):
        return _ShiftedTerms(first, second.level, 0.0)
    return _ProductTerms(first, second)


class _ShiftedTerms:
    """`factor * terms + offset`: nearly every fitted kernel has an amplitude and a noise level."""

    def __init__(self, terms: Terms, factor: float, offset: float) -> None:
        self._terms = terms
        self._factor = factor
        self.values = factor * terms.values + offset

    @cached_property
    def gradients(self) -> Array:
        return self._terms.gradients if self._factor == 1 else self._factor * self._terms.gradients

    def curvature(self, weights: Array) -> Array:
        return self._factor * self._terms.curvature(weights)


class _SumTerms:
    def __init__(self, first: Terms, second: Terms) -> None:
        self._first, self._second = first, second
        self.values = first.values + second.values

    @cached_property
    def gradients(self) -> Array:
        return self._first.gradients + self._second.gradients

    def curvature(self, weights: Array) -> Array:
        return self._first.curvature(weights) + self._second.curvature(weights)


class _ProductTerms:
    def __init__(self, first: Terms, second: Terms) -> None:
        self._first, self._second = first, second
        self.values = first.values * second.values

    @cached_property
    def gradients(self) -> Array:
        a, b = self._first, self._second
        return a.gradients * b.values[:, :, None] + b.gradients * a.values[:, :, None]

    def curvature(self, weights: Array) -> Array:
        a, b = self._first, self._second
        cross = outer_sum(weights, a.gradients, b.gradients)
        return a.curvature(weights * b.values) + b.curvature(weights * a.values) + cross + cross.mT


class _MappedTerms:
    def __init__(self, kernel: Mapped, inner: Terms) -> None:
        self._kernel = kernel
        self._inner = inner
        with np.errstate(all="ignore"):
            if kernel.function == "power":
                self.values = inner.values**kernel.parameter
            else:
                self.values = ACTIVATIONS[kernel.function].value(kernel.parameter * inner.values)

    @cached_property
    def _slopes_and_curvatures(self) -> tuple[Array, Array]:
        p, y, inner = self._kernel.parameter, self.values, self._inner.values
        if self._kernel.function != "power":
            slope, curvature = ACTIVATIONS[self._kernel.function].derivatives(p * inner, y)
            return p * slope, p**2 * curvature
        with np.errstate(all="ignore"):
            slope, curvature = power_derivatives(inner, p)
        # Where the inner kernel has decayed, so have its derivatives: avoid inf * 0.
        decayed = np.abs(inner) < 1e-140
        return np.where(decayed & (p < 1), 0.0, slope), np.where(decayed & (p < 2), 0.0, curvature)

    @cached_property
    def gradients(self) -> Array:
        return self._slopes_and_curvatures[0][:, :, None] * self._inner.gradients

    def curvature(self, weights: Array) -> Array:
        slopes, curvatures = self._slopes_and_curvatures
        gradients = self._inner.gradients
        outer = outer_sum(weights * curvatures, gradients, gradients)
        return outer + self._inner.curvature(weights * slopes)
